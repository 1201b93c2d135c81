"""`make_sample`: filter, drop, validate and sort."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from ivsurv_core.arrays import FloatArray, IntArray
from ivsurv_core.data import checks
from ivsurv_core.data.arrow import as_pandas
from ivsurv_core.data.codes import suspected_codes
from ivsurv_core.data.filters import ORDERINGS, Filter
from ivsurv_core.data.outcome import read_cause, read_start, read_time, with_durations
from ivsurv_core.data.roles import Roles, as_tuple
from ivsurv_core.data.sample import Sample, Variable, factor, terms_of
from ivsurv_core.data.values import as_numbers, describe_words, is_missing, levels_of, widened
from ivsurv_core.data.variables import finite_numbers, read_variable
from ivsurv_core.errors import DataError
from ivsurv_core.notes import Note, counted, info, listed, quoted, warning

# Past this share of incomplete rows, those that remain may no longer represent the rest.
MANY_DROPPED = 0.1


def make_sample(frame: pd.DataFrame, roles: Roles, filters: Sequence[Filter] = ()) -> Sample:
    """Validate the rows that meet every filter, and drop those with a missing value.

    The sample's `notes` and `flow` say what was dropped and why. `frame` is left as it was.

    Raises:
        DataError: naming the column, the count and the remedy.
    """
    frame = as_pandas(frame)
    if not isinstance(roles, Roles):
        raise DataError("Give the roles as Roles, such as Roles(time='days', event='died', ...).")
    filters = as_tuple(filters)
    if not all(isinstance(rule, Filter) for rule in filters):
        raise DataError("Give each filter as a Filter, such as [Filter('age', '>=', 25)].")
    checks.check_roles(roles)
    checks.check_columns(frame, [*roles.by_column(), *(rule.column for rule in filters)])
    notes: list[Note] = []
    rows, flow = _select_rows(frame, roles, filters, notes)
    checks.check_size(len(rows), 0, flow)
    sample = _read_columns(with_durations(rows, roles), roles, flow, notes)
    checks.check_variation(sample)
    sample = _with_enough_instruments(sample, notes)
    checks.check_instrument_count(sample)
    notes += checks.cluster_notes(sample) + checks.weight_notes(sample)
    notes += checks.repeated_subject_notes(frame, rows.index, roles)
    notes += [code.note for code in suspected_codes(sample)]
    return replace(sample, notes=tuple(dict.fromkeys(notes)))


def _select_rows(
    frame: pd.DataFrame, roles: Roles, filters: Sequence[Filter], notes: list[Note]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows to use, indexed by their position in `frame`, and how they were arrived at."""
    used = list(roles.by_column())
    rows = frame[list(dict.fromkeys([*used, *(rule.column for rule in filters)]))]
    rows = rows.reset_index(drop=True)
    steps = [("Rows read", 0, len(rows))]

    def keep(kept: object, step: str) -> pd.DataFrame:
        remaining = rows[np.asarray(kept)]
        steps.append((step, len(rows) - len(remaining), len(remaining)))
        return remaining

    for name, kind in rows.dtypes.items():
        if isinstance(kind, pd.ArrowDtype):
            rows[name] = pa.array(rows[name]).to_pandas(date_as_object=False)
        if str(rows[name].dtype).lower() == "float32":
            rows[name] = widened(rows[name].to_numpy(np.float32, na_value=np.nan))
    notes += [note for rule in filters for note in rule.notes(rows[rule.column], roles.date_order)]
    for rule in filters:
        column = rows[rule.column]
        if rule.column in roles.numeric and rule.operator in ORDERINGS:
            column = pd.Series(as_numbers(column))
        rows = keep(rule.keeps(column, roles.date_order), f"Filter: {rule}")
    for name in roles.numeric:
        if words := describe_words(rows[name]):
            notes.append(info(f"{quoted(name)} has {words}. They count as missing."))
        rows = rows.assign(**{name: as_numbers(rows[name])})
    # An empty start time means that treatment never began.
    missing = {name: is_missing(rows[name]) for name in used if name != roles.treatment_time}
    missing = {name: cells for name, cells in missing.items() if cells.any()}
    before = len(rows)
    for name, cells in missing.items():
        rows = keep(~cells[rows.index], f"Missing {name}")
    if dropped := before - len(rows):
        counts = [f"{quoted(name)} in {cells.sum():,}" for name, cells in missing.items()]
        remark = warning if dropped > MANY_DROPPED * before else info
        notes.append(
            remark(
                f"Dropped {dropped:,} of {counted(before, 'row')} for missing values: "
                f"{listed(counts, len(counts))}."
            )
        )
    if roles.weight and (zero := _read_weights(rows[roles.weight]) == 0).any():
        count = counted(int(zero.sum()), "row")
        notes.append(info(f"Dropped {count} where the weight {quoted(roles.weight)} is 0."))
        rows = keep(~zero, f"Zero {roles.weight}")
    steps.append(("Rows used", 0, len(rows)))
    return rows, pd.DataFrame(steps, columns=["step", "removed", "remaining"])


def _read_weights(column: pd.Series) -> FloatArray:
    weights = finite_numbers(column)
    if negative := int((weights < 0).sum()):
        raise DataError(
            f"The weight {quoted(column.name)} has {counted(negative, 'negative value')}. "
            "Correct them, or filter those rows out."
        )
    return weights


def _read_columns(
    rows: pd.DataFrame, roles: Roles, flow: pd.DataFrame, notes: list[Note]
) -> Sample:
    def read(names: Sequence[str]) -> list[Variable]:
        return [read_variable(rows[name], roles, notes) for name in names]

    time = read_time(rows[roles.time], roles)
    cause, cause_labels = (
        read_cause(rows[roles.event], roles, notes)
        if roles.event
        else (np.ones(len(rows), dtype=np.intp), ("event",))
    )
    start = read_start(rows, time, roles, notes) if roles.treatment_time else None
    if start is None:
        treatments = read(roles.treatments)
    else:
        name = roles.treatments[0] if roles.treatments else str(roles.treatment_time)
        began = np.isfinite(start).astype(np.intp)
        treatments = [factor(name, began, ("never started", "started"), indicator=True)]
    instruments, covariates = read(roles.instruments), read(roles.covariates)
    weights = _read_weights(rows[roles.weight]) if roles.weight else np.ones(len(rows))

    # One order for the rows, so that even the bootstrap ignores the order of the file.
    ties: list[FloatArray | IntArray] = [
        cause,
        *(each.values for each in (*treatments, *instruments, *covariates)),
        weights,
    ]
    order = _sort_order(time, ties if start is None else [*ties, start])

    def ordered(variables: Sequence[Variable]) -> tuple[Variable, ...]:
        return tuple(replace(each, values=each.values[order]) for each in variables)

    return Sample(
        time=time[order],
        cause=cause[order],
        cause_labels=cause_labels,
        treatments=ordered(treatments),
        instruments=ordered(instruments),
        covariates=ordered(covariates),
        weights=weights[order],
        clusters=_cluster_codes(rows[roles.cluster], order) if roles.cluster else None,
        start=None if start is None else start[order],
        roles=roles,
        flow=flow,
        notes=(),
    )


def _sort_order(time: FloatArray, tie_breakers: Sequence[FloatArray | IntArray]) -> IntArray:
    order = np.argsort(time)
    if np.all(np.diff(time[order]) > 0):
        return order
    return np.lexsort([*reversed(tie_breakers), time])


def _cluster_codes(column: pd.Series, order: IntArray) -> IntArray:
    """Clusters numbered by first appearance in the sorted rows, whatever they are called."""
    # Long numeric ids would collide as floats, so only text that is not all digits is matched.
    exact = pd.api.types.is_numeric_dtype(column) or not np.isnan(as_numbers(column)).any()
    ids = column.to_numpy() if exact else levels_of(column).codes
    return np.asarray(pd.factorize(ids[order])[0], dtype=np.intp)


def _with_enough_instruments(sample: Sample, notes: list[Note]) -> Sample:
    """Read arms coded 0, 1, 2 as categories where one slope would be too few instruments."""
    if len(terms_of(sample.instruments)) >= len(terms_of(sample.treatments)):
        return sample
    instruments = []
    for variable in sample.instruments:
        grouped = None if variable.name in sample.roles.numeric else variable.as_factor()
        if grouped is not None and not variable.is_factor:
            notes.append(info(f"The instrument {quoted(variable.name)} is read as categories."))
        instruments.append(grouped or variable)
    sample = replace(sample, instruments=tuple(instruments))
    checks.check_variation(sample)
    return sample
