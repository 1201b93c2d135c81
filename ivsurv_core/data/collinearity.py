"""Refuse a column that the others determine, with a remedy that leaves the analysis sound."""

from collections.abc import Sequence

import numpy as np

from ivsurv_core.arrays import FloatArray
from ivsurv_core.data.sample import Sample, Variable
from ivsurv_core.errors import DataError
from ivsurv_core.notes import named, quoted


def check_collinearity(sample: Sample) -> None:
    """Judges nested in courts pass: the instrument need only vary within the covariates."""
    everywhere = f"in all {len(sample):,} rows"
    # Coarse factors come last, so that a region is the one found to repeat its sites.
    covariates = sorted(sample.covariates, key=lambda each: -len(each.terms))
    controls = [(each.name, each.columns()) for each in covariates]
    treatments = () if sample.is_timed else sample.treatments
    if found := _first_determined([*controls, *((t.name, t.columns()) for t in treatments)]):
        name, others = found
        remedy = (
            "No effect of it can be told from theirs. Remove any covariate that is a version or a "
            "consequence of the treatment."
            if name in sample.roles.treatments
            else f"Remove {quoted(name)}: the rest adjust for it already."
        )
        raise DataError(
            f"{quoted(name)} is collinear with {named(others)}: {everywhere}, one can be worked "
            f"out from the rest. {remedy}"
        )
    instruments = sorted(sample.instruments, key=lambda each: -len(each.terms))
    if found := _first_determined([*controls, *((z.name, _one_column(z)) for z in instruments)]):
        name, others = found
        if any(other in sample.roles.instruments for other in others):
            raise DataError(
                f"{quoted(name)} is collinear with {named(others)}: {everywhere}, one can be "
                f"worked out from the rest. Remove the instrument {quoted(name)}."
            )
        raise DataError(
            f"{named(others)} {'fixes' if len(others) == 1 else 'fix'} the instrument "
            f"{quoted(name)}: {everywhere}, rows that are alike in that share one value of it, so "
            "there is nothing to compare. Do not drop a covariate that bears on the outcome. Use "
            "an instrument that varies among such rows, or, if the instrument was assigned at "
            "random to whole groups, make the grouping the cluster instead of a covariate."
        )


def _one_column(instrument: Variable) -> FloatArray:
    """An irregular score for each level. Others determine it only if they determine the level."""
    values = np.sin(1.0 + instrument.values**2) if instrument.is_factor else instrument.values
    return values[:, None]


def _first_determined(blocks: Sequence[tuple[str, FloatArray]]) -> tuple[str, list[str]] | None:
    """The first named block with a column that earlier ones span, and the names of those."""
    if not blocks:
        return None
    matrix = np.hstack([columns for _, columns in blocks])
    matrix -= matrix.mean(axis=0)
    matrix /= np.abs(matrix).max(axis=0)
    triangle = np.asarray(np.linalg.qr(matrix / np.linalg.norm(matrix, axis=0), mode="r"))
    spanned = np.flatnonzero(np.abs(np.diag(triangle)) < 1e-7)
    if not len(spanned):
        return None
    position = spanned[0]
    owners = [name for name, columns in blocks for _ in range(columns.shape[1])]
    loadings = np.linalg.solve(triangle[:position, :position], triangle[:position, position])
    others = dict.fromkeys(owners[index] for index in np.flatnonzero(np.abs(loadings) > 1e-6))
    others.pop(owners[position], None)
    return owners[position], list(others)
