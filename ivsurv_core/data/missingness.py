"""Notice rows that are dropped for a reason that goes with the outcome, instrument or treatment."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ivsurv_core.data.roles import Roles
from ivsurv_core.data.sample import FEW_VALUES
from ivsurv_core.data.values import Levels, as_numbers, levels_of, spelled
from ivsurv_core.notes import Note, Topic, counted, quoted, warning

FALSE_ALARMS = 1e-3
# In a large sample, a difference can be certain and still too small to matter.
LEAST_RATIO, LEAST_DIFFERENCE = 1.5, 0.05
_FILL = (
    "fill them from a column of follow-up or a closing date (follow_up or closing_date in Roles)"
)


def missingness_notes(
    rows: pd.DataFrame, missing: Mapping[str, pd.Series], roles: Roles
) -> list[Note]:
    """`missing` marks the empty cells of each column that has any. At most one note a column."""
    if not missing:
        return []
    compared = dict.fromkeys(filter(None, (roles.event, *roles.instruments, *roles.treatments)))
    groups = {name: _groups(rows[name]) for name in compared}
    if roles.treatment_time:
        began = rows[roles.treatment_time].notna().to_numpy().astype(np.intp)
        groups[roles.treatment_time] = Levels((0.0, 1.0), ("empty", "given"), began)
    notes = []
    for name, cells in missing.items():
        is_empty = cells.to_numpy()
        found = [
            association
            for other, levels in groups.items()
            if other != name and (association := _association(name, is_empty, other, levels, roles))
        ]
        if sentence := _empty_means_censored(name, is_empty, groups, roles):
            notes.append(warning(sentence, Topic.MISSING))
        elif found:
            notes.append(warning(min(found)[1], Topic.MISSING))
    return notes


def _groups(column: pd.Series) -> Levels:
    """A column's levels, or for an amount its lower and upper half."""
    if not pd.api.types.is_numeric_dtype(column) or column.nunique() <= FEW_VALUES:
        return levels_of(column)
    values = as_numbers(column)
    median = float(np.nanmedian(values))
    labels = (f"up to {spelled(median)}", f"over {spelled(median)}")
    return Levels((0.0, 1.0), labels, np.where(np.isnan(values), -1, values > median))


def _empty_means_censored(
    name: str, is_empty: np.ndarray, groups: Mapping[str, Levels], roles: Roles
) -> str | None:
    dropped = (
        f"{quoted(name)} is empty in {counted(int(is_empty.sum()), 'row')}, which were dropped"
    )
    is_filling = roles.follow_up or roles.closing_date
    if roles.event:
        may_be_censored = bool((groups[roles.event].codes[is_empty] < 0).all())
        may_be_censored = may_be_censored and len(groups[roles.event].keys) == 1
    else:
        may_be_censored = bool(roles.entry or roles.time_unit)
    if name == roles.time and is_filling and not roles.event:
        return f"{dropped}, since their end of follow-up is empty too. That may bias the estimates."
    if name == roles.time and may_be_censored:
        return (
            f"{dropped}. If they never had the event, they are censored, and dropping them biases "
            f"every estimate: {_FILL}."
        )
    if name == roles.event and len(groups[name].keys) == 1:
        return (
            f"{dropped}, and all the others hold {quoted(groups[name].labels[0])}. If an empty "
            "cell means censored, dropping them biases every estimate: put 0 in those cells."
        )
    return None


def _association(
    name: str, is_empty: np.ndarray, other: str, levels: Levels, roles: Roles
) -> tuple[float, str] | None:
    """A p-value and a sentence, by Fisher's exact test of each level against the rest."""
    from scipy.stats import hypergeom

    known = levels.codes >= 0
    sizes = np.bincount(levels.codes[known], minlength=len(levels.keys))
    empty = np.bincount(levels.codes[known & is_empty], minlength=len(levels.keys))
    if len(sizes) < 2 or not empty.any():
        return None
    share, elsewhere = empty / sizes, (empty.sum() - empty) / (sizes.sum() - sizes)
    p_values = hypergeom.sf(empty - 1, sizes.sum(), empty.sum(), sizes)
    is_large = (share >= LEAST_RATIO * elsewhere) | (share - elsewhere >= LEAST_DIFFERENCE)
    is_found = is_large & (p_values * len(sizes) < FALSE_ALARMS)
    is_of_outcome = (name, other) == (roles.time, roles.event)
    if is_of_outcome:  # losing every row of one ending matters, however few they are
        is_found |= empty == sizes
    if not is_found.any():
        return None
    level = int(np.where(is_found, p_values, np.inf).argmin())
    count = "all" if empty[level] == sizes[level] else f"{empty[level]:,} of the"
    finding = (
        f"{quoted(name)} is empty in {count} {counted(int(sizes[level]), 'row')} where "
        f"{quoted(other)} is {quoted(levels.labels[level])}, against "
        f"{empty.sum() - empty[level]:,} of the other {sizes.sum() - sizes[level]:,}. "
        "Those rows were dropped, and not at random, so the estimates may be biased."
    )
    if is_of_outcome and not (roles.follow_up or roles.closing_date):
        return 0.0, f"{finding} If they are censored, {_FILL}."
    remedy = "Find out why they are empty, and fill them in if you can."
    if name in roles.covariates:
        remedy = f"Compare the fit without {quoted(name)}, or fill in its values."
    return float(p_values[level]), f"{finding} {remedy}"
