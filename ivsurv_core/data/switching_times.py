"""The columns of a trial with switching: the total time on treatment, and the cutoff."""

import numpy as np
import pandas as pd

from ivsurv_core.arrays import BoolArray, FloatArray, IntArray
from ivsurv_core.data.durations import ROUNDING
from ivsurv_core.data.late_entry import rows_named
from ivsurv_core.data.roles import Roles
from ivsurv_core.data.values import as_numbers, describe_words
from ivsurv_core.errors import DataError
from ivsurv_core.notes import Note, Topic, counted, info, quoted, warning


def read_time_on_treatment(
    rows: pd.DataFrame, time: FloatArray, flagged: BoolArray | None, roles: Roles, notes: list[Note]
) -> FloatArray:
    """`flagged` marks who was ever treated, if a treatment column says so."""
    name = quoted(roles.time_on_treatment)
    total = _numbers(rows[roles.time_on_treatment], time)
    if flagged is not None and (differs := flagged != (total > 0)).any():
        raise DataError(
            f"{quoted(roles.treatments[0])} and {name} disagree on who was ever treated in "
            f"{rows_named(rows, differs)}. Leave the treatment column out, or correct them."
        )
    if flagged is None and (empty := int(np.isnan(total).sum())):
        notes.append(
            warning(
                f"{name} is empty in {counted(empty, 'row')}, which count as never treated. If "
                "their time is unknown instead, fill it in or filter them out.",
                Topic.MISSING,
            )
        )
    total = np.where(np.isnan(total), 0.0, total)
    if (total < 0).any():
        raise DataError(
            f"{name} is negative in {rows_named(rows, total < 0)}. Correct it, using 0 for those "
            "who were never treated."
        )
    if (total > time).any():
        raise DataError(
            f"{name} is more than the follow-up, {quoted(roles.time)}, in "
            f"{rows_named(rows, total > time)}. Count only the time on treatment up to the exit, "
            "in the same unit."
        )
    if not total.any() or np.array_equal(total, time):
        who = "Everybody is treated throughout" if total.any() else "Nobody is ever treated"
        raise DataError(
            f"{who}, going by {name}, so there is nothing to compare. Check the column and any "
            "row filter."
        )
    return total


def read_cutoff(
    rows: pd.DataFrame, time: FloatArray, cause: IntArray, roles: Roles, notes: list[Note]
) -> FloatArray:
    """A censored row with no cutoff takes its own exit."""
    name, cutoff = quoted(roles.cutoff), _numbers(rows[roles.cutoff], time)
    if (cutoff < time).any():
        raise DataError(
            f"The cutoff {name} is before the exit, {quoted(roles.time)}, in "
            f"{rows_named(rows, cutoff < time)}. It is when follow-up would have ended, on the "
            "outcome's clock. Correct it, or censor those rows at it."
        )
    is_empty = np.isnan(cutoff)
    if (lacking := is_empty & (cause > 0)).any():
        raise DataError(
            f"The cutoff {name} is empty for an event in {rows_named(rows, lacking)}. Recensoring "
            "needs to know when their follow-up would have ended: fill in the time from their "
            "entry to the close of the data."
        )
    if is_empty.any():
        count = counted(int(is_empty.sum()), "censored row")
        notes.append(info(f"{name} is empty in {count}, where the exit is taken as the cutoff."))
    return np.where(is_empty, time, cutoff)


def _numbers(column: pd.Series, time: FloatArray) -> FloatArray:
    """NaN where empty. A value that is the row's exit but for rounding becomes that exit."""
    if words := describe_words(column):
        raise DataError(f"{quoted(column.name)} has {words}. Correct them, or empty those cells.")
    numbers = as_numbers(column)
    return np.where(np.abs(numbers - time) <= 2 * ROUNDING * time, time, numbers)
