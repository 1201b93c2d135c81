"""Late entry (left truncation): a row is at risk only from when it came under observation."""

import numpy as np
import pandas as pd

from ivsurv_core.arrays import BoolArray
from ivsurv_core.data.durations import with_durations, without_rounding_error
from ivsurv_core.data.roles import Roles
from ivsurv_core.data.variables import finite_numbers
from ivsurv_core.errors import DataError
from ivsurv_core.notes import Note, Topic, counted, listed, quoted, warning

MOST_NEVER_AT_RISK = 0.25  # of the rows; more than that is a mistake of the clock


def ever_at_risk(rows: pd.DataFrame, roles: Roles, notes: list[Note]) -> BoolArray:
    """Which rows enter before their exit. A note counts and names the others."""
    durations = with_durations(rows, roles)
    time, entry = without_rounding_error(
        finite_numbers(durations[roles.time]), finite_numbers(durations[roles.late_entry])
    )
    name, exit_name = quoted(roles.late_entry), quoted(roles.time)
    if (entry < 0).any():
        origin = quoted(roles.entry) if roles.entry else "time 0"
        raise DataError(
            f"{name} is before {origin} in {rows_named(rows, entry < 0)}. Set it to {origin} if "
            "those subjects were observed from the outset, or filter the rows out."
        )
    is_late = entry >= time
    finding = f"{name} is at or after {exit_name} in {rows_named(rows, is_late)}"
    if is_late.sum() > MOST_NEVER_AT_RISK * len(rows):
        raise DataError(
            f"{finding}. Both must be on one clock: with age at entry, the outcome is the age at "
            "exit, and not the length of follow-up."
        )
    if is_late.any():
        notes.append(
            warning(
                f"{finding}. They were never at risk and are left out. Check their times.",
                Topic.TIMES,
            )
        )
    return ~is_late


def rows_named(rows: pd.DataFrame, which: BoolArray) -> str:
    """`2 rows (data rows 7 and 31)`, counted from 1 below the header."""
    places = np.asarray(rows.index)[which] + 1
    noun = "row" if len(places) == 1 else "rows"
    return f"{counted(len(places), 'row')} (data {noun} {listed(places, 5)})"
