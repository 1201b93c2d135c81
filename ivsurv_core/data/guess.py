"""Guess the roles from the columns' names and values. A guess is only ever a suggestion."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ivsurv_core.data.dates import looks_like_dates
from ivsurv_core.data.outcome import MEANS_CENSORED
from ivsurv_core.data.roles import DAYS_IN
from ivsurv_core.data.table import VARIABLE_LABELS
from ivsurv_core.data.values import EVENT_WORDS, NO_EVENT_WORDS, Levels, as_numbers, key_of

ROWS_LOOKED_AT = 2000
# Patterns for one word of a name, the most telling first.
WORDS = {
    "instrument": r"instruments?|iv|assign\w*|offer\w*|randomi[sz]\w*|rand|eligib\w*|lottery|"
    r"encourag\w*|invit\w*|allocat\w*|genotype|variant|arms?|z",
    "event": r"events?|status|died|dead|deaths?|fail\w*|found|exited|cause|cens\w*|delta|relaps\w*|"
    r"returned|observed|outcome",
    "treatment": r"treat\w*|trt|train\w*|received|particip\w*|enrol\w*|expos\w*|attend\w*|"
    r"screened|therapy|veteran|started|dose|d",
    "time": r"time|duration|days|weeks|months|years|survival|follow\w*|futime|spell|tte|earnings|"
    r"wages?|assets|outcome|t|y",
    "entry": r"entry|entered|enrol\w*|randomi[sz]\w*|baseline|start\w*|begin|admi\w*",
    "exit": r"exit\w*|end\w*|last|stop|death|event|discharg\w*",
}


@dataclass(frozen=True)
class Guess:
    columns: dict[str, str] = field(default_factory=dict)  # by role
    time_unit: str | None = None


def guess_roles(frame: pd.DataFrame) -> Guess:
    head = frame.iloc[:: max(1, len(frame) // ROWS_LOOKED_AT)]
    labels = frame.attrs.get(VARIABLE_LABELS, {})
    words = {name: _words(f"{name} {labels.get(name, '')}") for name in frame.columns}
    found: dict[str, str] = {}

    def find(role: str, suits: Callable[[pd.Series], bool]) -> None:
        for pattern in WORDS[role].split("|"):
            # A lone letter counts only as a whole name.
            matches = [
                name
                for name, parts in words.items()
                if name not in found.values()
                and (len(pattern) > 1 or len(parts) == 1)
                and any(re.fullmatch(pattern, part) for part in parts)
            ]
            for name in sorted(matches, key=lambda name: len(words[name])):
                if suits(head[name].dropna()):
                    found[role] = name
                    return

    find("instrument", lambda cells: cells.nunique() > 1 and not looks_like_dates(cells))
    find("event", lambda cells: 1 < cells.nunique() <= 8)
    find("time", _is_measure)
    if "time" not in found:
        find("entry", looks_like_dates)
        find("exit", looks_like_dates)
        if "entry" in found and "exit" in found:
            found["time"] = found.pop("exit")
        else:
            found = {role: name for role, name in found.items() if role not in ("entry", "exit")}
    find("treatment", lambda cells: cells.nunique() > 1 and not looks_like_dates(cells))
    named_units = [unit for unit in DAYS_IN if unit in words.get(found.get("time", ""), ())]
    return Guess(found, next(iter(named_units), None))


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


def _is_measure(cells: pd.Series) -> bool:
    return cells.nunique() > 2 and bool(np.isfinite(as_numbers(cells)).mean() > 0.9)


def guess_event_level(column: str, levels: Levels) -> int | None:
    """The level that means the event, where the values say so. Codes such as 1/2 never do."""
    if len(levels.keys) > 2:
        return None
    words = [key_of(label) for label in levels.labels]
    is_yes_no = set(levels.keys) <= {0.0, 1.0} or bool({"yes", "no", "y", "n"} & set(words))
    telling = [word in (EVENT_WORDS | NO_EVENT_WORDS) - {"yes", "no", "y", "n"} for word in words]
    # "cens" flags the event in some files and censoring in others.
    if is_yes_no and not any(telling) and MEANS_CENSORED.search(column):
        return None
    for level, word in enumerate(words):
        if word in EVENT_WORDS:
            return level
        if word in NO_EVENT_WORDS and len(words) == 2:
            return 1 - level
    return levels.find(1) if set(levels.keys) <= {0.0, 1.0} else None
