"""Codes that stand for a missing value in one column, such as 9 labelled "Don't know"."""

import re
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from ivsurv_core.data.roles import Roles
from ivsurv_core.data.table import VALUE_LABELS
from ivsurv_core.data.values import Value, as_numbers, key_of, levels_of, spelled
from ivsurv_core.notes import Note, Topic, counted, info, listed, quoted, warning

_SURELY = re.compile(
    r"((system|user|data|item|value) )?missing( (data|value|information|code|in \w+))?|dk( rf| na)?"
    r"|(do ?n t|dont|do not|does ?n t|does not|did not) (know|remember|recall)( .*)?"
    r"|no (answer|response|data|information)|(item )?non ?response|refused to answer"
    r"|prefer not to (say|answer)|not (answered|asked|ascertained|recorded|reported|stated"
    r"|available|collected|measured)|keine angabe|weiss nicht|fehlend|ne sait pas|manquant"
    r"|no sabe( .*)?|no contesta|ns nc|não sabe|non sa|weet niet"
)
# A subject may have refused the treatment, or died of an unknown cause.
_PERHAPS = re.compile(
    r"(refused|refusal|declined)( .*)?|(.* )?(unknown|not known|missing)( .*)?|unk|n ?a|niu|iap"
    r"|(not |in)applicable( .*)?|not in universe|(valid|legitimate) skip|skipped|invalid( .*)?"
    r"|not sure|unsure|can ?t (say|choose)|blank|unbekannt|verweigert|inconnu|desconocido|ignorado"
)


def means_missing(label: str) -> Literal["surely", "perhaps"] | None:
    words = " ".join(re.findall(r"[^\W\d_]+", label.casefold()))
    if _SURELY.fullmatch(words):
        return "surely"
    return "perhaps" if _PERHAPS.fullmatch(words) else None


@dataclass(frozen=True)
class LabelledCodes:
    """Codes in use as values, although their labels say that they may be missing."""

    column: str
    labels: dict[Value, str]
    rows: int

    @property
    def finding(self) -> str:
        codes = listed(
            quoted(label) if code == label else f"{spelled(code)} ({quoted(label)})"
            for code, label in self.labels.items()
        )
        return f"{quoted(self.column)} holds {codes} in {counted(self.rows, 'row')}"

    @property
    def note(self) -> Note:
        setting = f"missing={{{self.column!r}: {list(self.labels)!r}}}"
        return warning(
            f"{self.finding}, used as real values. If they are missing, say so ({setting} in "
            "Roles). If they are real, give an empty list there.",
            Topic.MISSING,
        )


def labelled_as_missing(column: pd.Series) -> dict[Value, str]:
    """The column's value labels that may mean missing, whether or not any row holds them."""
    labels = column.attrs.get(VALUE_LABELS, {}).get(column.name, {})
    return {code: label for code, label in labels.items() if means_missing(str(label))}


def unsettled_codes(rows: pd.DataFrame, roles: Roles) -> list[LabelledCodes]:
    found = []
    named_as_endings = set(map(key_of, (*roles.event_values, *roles.competing_values)))
    for name, held in roles.by_column().items():
        column = rows[name]
        # As a category of a covariate, "Unknown" is a group like any other.
        is_grouping = set(held) <= {"covariate", "cluster"} and name in roles.categorical
        if name in roles.missing or is_grouping:
            continue
        labels = labelled_as_missing(column)
        if not pd.api.types.is_numeric_dtype(column):
            if not {"event", "treatment", "instrument"} & set(held):
                continue
            labels |= {text: text for text in levels_of(column).labels if means_missing(text)}
        if name == roles.event:
            labels = {
                code: label
                for code, label in labels.items()
                if not named_as_endings & {key_of(code), key_of(label)}
            }
        counts = {code: int(_holds(column, code).sum()) for code in labels}
        if present := {code: label for code, label in labels.items() if counts[code]}:
            found.append(LabelledCodes(name, present, sum(counts.values())))
    return found


def without_codes(rows: pd.DataFrame, roles: Roles, notes: list[Note]) -> pd.DataFrame:
    """The rows, with the codes of `roles.missing` blanked."""
    for name, codes in roles.missing.items():
        for code in codes:
            matches = _holds(rows[name], code)
            label = labelled_as_missing(rows[name]).get(code)
            if count := int(matches.sum()):
                shown = f"{spelled(code)} ({quoted(label)})" if label else quoted(spelled(code))
                cells = counted(count, "cell")
                notes.append(info(f"Read {shown} as missing in {cells} of {quoted(name)}."))
                rows = rows.assign(**{name: rows[name].mask(matches)})
            elif not label:
                absent = f"No row of {quoted(name)} holds {quoted(spelled(code))}"
                notes.append(warning(f"{absent}, given as a code for missing.", Topic.MISSING))
    return rows


def _holds(column: pd.Series, code: Value) -> np.ndarray:
    """The rows that hold a code, given as it is stored or by its label."""
    if pd.api.types.is_numeric_dtype(column):
        labels = column.attrs.get(VALUE_LABELS, {}).get(column.name, {})
        values = [value for value, label in labels.items() if key_of(label) == key_of(code)]
        keys = [key_of(value) for value in (code, *values)]
        return np.isin(as_numbers(column), [key for key in keys if not isinstance(key, str)])
    levels = levels_of(column)
    return np.asarray(levels.codes == levels.find(code))
