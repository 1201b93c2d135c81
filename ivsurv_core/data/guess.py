"""Guess the roles from the columns' names and values. A guess is only ever a suggestion."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ivsurv_core.data.dates import looks_like_dates
from ivsurv_core.data.durations import unit_named_in
from ivsurv_core.data.filters import Filter
from ivsurv_core.data.names import label_of, words_of
from ivsurv_core.data.subjects import endpoint_column
from ivsurv_core.data.table import TIME_UNITS, VARIABLE_LABELS
from ivsurv_core.data.values import as_numbers

ROWS_LOOKED_AT = 2000
# Patterns for one word of a name, the most telling first.
WORDS = {
    "instrument": r"instruments?|iv|assign\w*|offer\w*|randomi[sz]\w*|rand|eligib\w*|lottery|"
    r"encourag\w*|invit\w*|allocat\w*|genotype|variant|arms?|z",
    "event": r"events?|status|died|dead|deaths?|fail\w*|found|exited|cause|cens\w*|delta|relaps\w*|"
    r"returned|observed|cnsr|alive|survived|outcome",
    "treatment": r"treat\w*|trt|train\w*|received|particip\w*|enrol\w*|expos\w*|attend\w*|"
    r"screened|therapy|veteran|started|dose|d",
    "time": r"time|duration|days|weeks|months|years|survival|follow\w*|futime|spell|tte|earnings|"
    r"wages?|assets|outcome|t|y",
    "entry": r"entry|entered|enrol\w*|randomi[sz]\w*|baseline|start\w*|begin|admi\w*",
    "exit": r"exit\w*|end\w*|last|stop|death|event|discharg\w*",
}
FOLLOW_UP_WORDS = r"follow\w*|fu|fup|futime|last\w*|lstalvdt|cens\w*|contact|seen|end|exit"
# The planned treatment is the arm that was assigned, and the actual one is what was received.
CDISC = {
    "time": ("AVAL",),
    "event": ("CNSR",),
    "instrument": ("TRTP", "TRT01P", "ARM", "TRTPN", "TRT01PN", "ARMCD"),
    "treatment": ("TRTA", "TRT01A", "ACTARM", "TRTAN", "TRT01AN", "ACTARMCD"),
}


@dataclass(frozen=True)
class Guess:
    columns: dict[str, str] = field(default_factory=dict)  # by role
    time_unit: str | None = None
    filters: tuple[Filter, ...] = ()


def guess_roles(frame: pd.DataFrame) -> Guess:
    head = frame.iloc[:: max(1, len(frame) // ROWS_LOOKED_AT)]
    labels = frame.attrs.get(VARIABLE_LABELS, {})
    words = {name: words_of(f"{name} {labels.get(name, '')}") for name in frame.columns}
    found = _cdisc_columns(frame)

    def find(role: str, suits: Callable[[pd.Series], bool]) -> None:
        if role in found:
            return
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
    is_duration = "time" in found and "entry" not in found
    unit = _time_unit(frame, found["time"]) if is_duration else None
    return Guess(found, unit, _cdisc_endpoint(frame))


def _cdisc_columns(frame: pd.DataFrame) -> dict[str, str]:
    """The roles in a time-to-event data set of CDISC's analysis model (ADTTE)."""
    names = {str(name).upper(): name for name in frame}
    if not {"AVAL", "CNSR"} <= names.keys():
        return {}
    found = {role: [names[n] for n in usual if n in names] for role, usual in CDISC.items()}
    return {role: columns[0] for role, columns in found.items() if columns}


def _cdisc_endpoint(frame: pd.DataFrame) -> tuple[Filter, ...]:
    """Overall survival if it is among several endpoints, or else the first."""
    name = endpoint_column(frame)
    endpoints = [] if name is None else frame[name].dropna().unique().tolist()
    if name is None or len(endpoints) < 2:
        return ()
    return (Filter(name, "==", "OS" if "OS" in endpoints else endpoints[0]),)


def _time_unit(frame: pd.DataFrame, time: str) -> str | None:
    if declared := frame.attrs.get(TIME_UNITS, {}).get(time):
        return str(declared)
    texts = [time, label_of(frame[time])]
    # A unit that differs between endpoints would be wrong once another is chosen.
    for name in (name for name in frame if str(name).upper() in ("AVALU", "PARAM")):
        units = {unit_named_in(str(cell)) for cell in frame[name].dropna().unique()}
        if time.upper() == "AVAL" and len(units) == 1:
            texts.append(units.pop() or "")
    return next(filter(None, map(unit_named_in, texts)), None)


def _is_measure(cells: pd.Series) -> bool:
    return cells.nunique() > 2 and bool(np.isfinite(as_numbers(cells)).mean() > 0.9)


def guess_follow_up(frame: pd.DataFrame, time: str, taken: Collection[str]) -> str | None:
    """A column that is named like the end of follow-up, and has values where `time` has none."""
    labels = frame.attrs.get(VARIABLE_LABELS, {})
    is_empty, is_dated = frame[time].isna(), looks_like_dates(frame[time])
    for name in frame:
        words = words_of(f"{name} {labels.get(name, '')}")
        if name not in taken and any(re.fullmatch(FOLLOW_UP_WORDS, word) for word in words):
            cells = frame[name][is_empty].dropna()
            suits = looks_like_dates(cells) if is_dated else _is_measure(frame[name].dropna())
            if len(cells) and suits:
                return str(name)
    return None
