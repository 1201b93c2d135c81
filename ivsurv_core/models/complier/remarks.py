"""What a reader must know about a fit, in their own names."""

import numpy as np

from ivsurv_core.arrays import FloatArray
from ivsurv_core.models.base import Evidence
from ivsurv_core.models.complier.cells import ALWAYS, NEVER
from ivsurv_core.models.complier.findings import Findings
from ivsurv_core.notes import Note, Topic, counted, info, number, quoted, warning

FEW_ROWS = 30  # in a cell
NOTABLE_STRAY = 0.02  # of a plug-in CDF from being a CDF


def point_notes(findings: Findings) -> list[Note]:
    notes = [*_design_notes(findings), *_class_notes(findings), *_follow_up_notes(findings)]
    if not findings.fitted.converged or np.isnan(findings.statistics[0]):
        notes.append(
            warning(
                "The likelihood did not converge, so the curves and the likelihood ratio test may "
                "be inaccurate. This happens when compliers are very few. Try fewer knots.",
                Topic.UNSTABLE,
            )
        )
    plug_in = findings.plug_in
    fall = (np.maximum.accumulate(plug_in, axis=1) - plug_in).max()
    if (stray := max(fall, -plug_in.min(), plug_in.max() - 1)) > NOTABLE_STRAY:
        notes.append(
            info(
                "The plug-in curves are not proper distributions: they turn back, or leave 0 to "
                f"100%, by up to {100 * stray:.0f} percentage points. The IV curves correct this. "
                "With few compliers chance explains it; otherwise see the validity test in the "
                "diagnostics."
            )
        )
    if findings.normal_cdfs is not None and np.isnan(findings.normal_cdfs).any():
        notes.append(
            info(
                "The normal mixture is left out: its fit did not settle, as when a class shrinks "
                f"onto one value of {quoted(findings.sample.roles.time)}. The IV curves do not "
                "depend on it."
            )
        )
    return notes


def _design_notes(findings: Findings) -> list[Note]:
    sample, notes = findings.sample, []
    instrument, treatment = findings.instrument, sample.treatments[0]
    if findings.encouraging == 0:
        notes.append(
            info(
                f"{quoted(treatment.name)} = {treatment.levels[1]} is commoner where "
                f"{quoted(instrument.name)} is {instrument.levels[0]} than where it is "
                f"{instrument.levels[1]}, so the instrument is read in reverse: "
                f"{instrument.levels[0]} is the encouragement."
            )
        )
    return notes


def _class_notes(findings: Findings) -> list[Note]:
    treatment, instrument = findings.sample.treatments[0], findings.instrument
    rows, notes = np.bincount(findings.codes, minlength=4), []
    if not rows[NEVER:].any():
        return [
            info(
                f"{quoted(treatment.name)} follows {quoted(instrument.name)} in every row, so "
                "everybody is a complier, and the curves are those of the two groups."
            )
        ]
    for cell, arm in ((NEVER, findings.encouraging), (ALWAYS, 1 - findings.encouraging)):
        where = (
            f"{quoted(treatment.name)} = {treatment.levels[cell - NEVER]} with "
            f"{quoted(instrument.name)} = {instrument.levels[arm]}"
        )
        name = findings.groups[cell]
        if not rows[cell]:
            notes.append(info(f"No row has {where}, so there are no {name}."))
        elif rows[cell] < FEW_ROWS:
            count = counted(int(rows[cell]), "row")
            notes.append(info(f"The curve of {name} is rough: it rests on {count} ({where})."))
    return notes


def _follow_up_notes(findings: Findings) -> list[Note]:
    sample, grid = findings.sample, findings.grid
    if grid.is_complete:
        return []
    end = f"{quoted(sample.roles.time)} = {number(grid.horizon)}"
    notes = [
        info(
            f"The groups of instrument and treatment can be compared up to {end}. The curves and "
            "tests stop there, and the means count a longer spell as ending there."
        )
    ]
    if findings.highest_rank < 1:
        remark = warning if findings.ranks[-1] > findings.highest_rank + 1e-9 else info
        notes.append(
            remark(
                f"Effects above the {number(findings.highest_rank, 2)} quantile are not "
                f"identified: by {end}, only that share of one group of compliers had had the "
                "event.",
                Topic.OUT_OF_RANGE,
            )
        )
    return notes


def mean_notes(findings: Findings, means: FloatArray) -> list[Note]:
    """The means are Wald ratios, which, unlike the curves, nothing keeps within bounds."""
    sample, times = findings.sample, findings.grid.times
    treatment, slack = sample.treatments[0], 1e-9 * np.ptp(times)
    return [
        warning(
            f"The compliers' mean of {quoted(sample.roles.time)} at {quoted(treatment.name)} = "
            f"{level} comes out as {number(mean)}, outside the range of the outcomes "
            f"({number(times[0])} to {number(times[-1])}). Chance can do that when compliers are "
            "few, and so can an instrument that is not valid. Rely on the curves, not on the mean.",
            Topic.IMPRECISE,
        )
        for level, mean in zip(treatment.levels, means, strict=True)
        if not times[0] - slack <= mean <= times[-1] + slack
    ]


def replicate_notes(findings: Findings, evidence: Evidence) -> list[Note]:
    draws, notes = evidence.draws, []
    converged = draws["converged"].replicates
    among = f"of {len(converged):,} bootstrap replicates"
    if stalled := int((converged == 0).sum()):
        notes.append(
            warning(
                f"{stalled:,} {among} did not converge. They enter the intervals as they ended.",
                Topic.FAILED_REPLICATES,
            )
        )
    quantiles = draws["iv quantiles"]
    beyond = np.isinf(quantiles.replicates) & np.isfinite(quantiles.point)
    if beyond.any():
        notes.append(
            info(
                f"In {int(beyond.any(axis=(1, 2)).sum()):,} {among}, a quantile from "
                f"{findings.ranks[beyond.any(axis=(0, 1))][0]:g} up lay beyond follow-up. Where "
                "that is common, the interval is open-ended or withheld."
            )
        )
    for cell in (NEVER, ALWAYS):
        absent = int((draws["shares"].replicates[:, cell] == 0).sum())
        if absent and findings.cells.masses[cell]:
            notes.append(
                info(
                    f"{absent:,} {among} drew no {findings.groups[cell]}. Where that is common, "
                    "their curve has no intervals."
                )
            )
    if len(evidence.null) and (failed := int(np.isnan(evidence.null).any(axis=1).sum())):
        notes.append(
            warning(
                f"{failed:,} of {len(evidence.null):,} replicates for the tests failed. They count "
                "as extreme, which can only raise a p-value.",
                Topic.FAILED_REPLICATES,
            )
        )
    return notes
