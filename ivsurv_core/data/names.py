"""The words in a column's name and label."""

import re

import pandas as pd

from ivsurv_core.data.table import VARIABLE_LABELS


def words_of(name: object) -> list[str]:
    """`isCensored2`, `IS_CENSORED` and `is censored` are the same two words."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name)).lower())


def label_of(column: pd.Series) -> str:
    return str(column.attrs.get(VARIABLE_LABELS, {}).get(column.name, ""))
