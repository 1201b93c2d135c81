"""Fill the exit times that a file leaves empty for those who never had the event."""

import pandas as pd

from ivsurv_core.data.dates import looks_like_dates, parse_dates
from ivsurv_core.data.outcome import read_cause
from ivsurv_core.data.roles import Roles
from ivsurv_core.data.values import is_missing
from ivsurv_core.errors import DataError
from ivsurv_core.notes import Note, counted, info, quoted


def with_follow_up(
    rows: pd.DataFrame, roles: Roles, notes: list[Note]
) -> tuple[pd.DataFrame, pd.Series]:
    """The rows with their empty times filled, and which were: those rows are censored.

    An event with no time stays empty, since the end of follow-up is not when it happened.
    """
    is_filled = pd.Series(False, index=rows.index)
    if not roles.follow_up and not roles.closing_date:
        return rows, is_filled
    if roles.entry:
        dates = {name: rows[name] for name in (roles.entry, *roles.durations)}
        rows = rows.assign(**parse_dates(dates, roles.date_order))
    elif roles.follow_up and looks_like_dates(rows[roles.follow_up]):
        raise DataError(
            f"{quoted(roles.follow_up)} holds dates, which cannot fill a duration. Choose a column "
            "of durations, or work the outcome out from dates."
        )
    is_open = is_missing(rows[roles.time]) & ~_has_ended(rows, roles)
    ends = {}
    if roles.follow_up:
        ends[quoted(roles.follow_up)] = rows[roles.follow_up]
    if roles.closing_date:
        closing = pd.Series(pd.Timestamp(roles.closing_date), index=rows.index)
        ends[f"the closing date, {roles.closing_date}"] = closing
    time = rows[roles.time].astype(object)
    for source, end in ends.items():
        wanted = is_open & ~is_filled & ~is_missing(end)
        if roles.entry and (early := int((wanted & (end < rows[roles.entry])).sum())):
            raise DataError(
                f"In {counted(early, 'row')}, {quoted(roles.entry)} is after the end of follow-up "
                f"({source}). Correct those dates, or filter the rows out."
            )
        time[wanted] = end[wanted].astype(object)
        is_filled |= wanted
        count = counted(int(wanted.sum()), "row")
        notes.append(info(f"Censored {count} where {quoted(roles.time)} is empty at {source}."))
    time = time.astype("datetime64[us]") if roles.entry else pd.Series(time.tolist(), time.index)
    return rows.assign(**{roles.time: time}), is_filled


def _has_ended(rows: pd.DataFrame, roles: Roles) -> pd.Series:
    has_ended = pd.Series(False, index=rows.index)
    if roles.event and (is_given := ~is_missing(rows[roles.event])).any():
        has_ended[is_given] = read_cause(rows.loc[is_given, roles.event], roles, [])[0] > 0
    return has_ended
