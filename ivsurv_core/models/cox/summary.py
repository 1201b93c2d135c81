"""The tables, curves, test and notes of `CoxIV`."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from ivsurv_core.arrays import BoolArray, FloatArray
from ivsurv_core.data.sample import Sample
from ivsurv_core.inference.draws import Draws
from ivsurv_core.models import tidy
from ivsurv_core.models.base import Evidence, Settings, Summary
from ivsurv_core.models.cox.proxies import Structure
from ivsurv_core.models.cox.strength import unmoved_notes
from ivsurv_core.models.cox.windows import Windows
from ivsurv_core.models.discrete.cells import THIN_BELOW, Cells, coarse_time_notes, thin_cell_notes
from ivsurv_core.models.discrete.defiers import defier_notes
from ivsurv_core.models.discrete.grid import TimeGrid
from ivsurv_core.models.profile import profile_row
from ivsurv_core.notes import Note, counted, info, listed, named, number, quoted, warning
from ivsurv_core.survival.smoothing import HazardSmoother

CHECK = "Proportional hazards"
CHECKED_TIMES = 8


@dataclass(frozen=True, eq=False)
class Layout:
    """What the point estimate settled, and every view of the result shares."""

    sample: Sample
    cells: Cells
    windows: Windows
    grid: TimeGrid
    terms: list[str]
    centre: FloatArray  # of the covariates; the baselines are hazards here
    structure: Structure
    naive_information: FloatArray
    upper_rank: float | None

    def window_shares(self) -> FloatArray:
        return np.asarray(self.structure.shares.reshape(self.windows.count, -1).sum(axis=1))

    def identified(self) -> BoolArray:
        """Where most of the sample has a structural curve, shape (levels, shown times)."""
        within = self.grid.shown <= self.structure.reach.reshape(self.windows.count, -1, 1)
        return np.asarray(np.tensordot(self.window_shares(), within, 1) >= 0.5 - 1e-9)

    def last_ranks(self) -> FloatArray:
        """Each level's last rank in use, averaged over the windows."""
        last = self.structure.cdf[np.arange(len(self.structure.cdf)), self.structure.reach]
        return np.asarray(self.window_shares() @ last.reshape(self.windows.count, -1))


def summarise(layout: Layout, evidence: Evidence, settings: Settings) -> Summary:
    draws = evidence.draws
    estimates = [
        tidy.estimate_rows(layout.terms, "iv", draws["iv"]),
        _naive_rows(layout, evidence),
    ]
    identified = layout.identified()
    # Under proportional hazards, one identified level carries the baseline for all.
    known = np.asarray(identified.any(axis=0))
    times = layout.grid.shown_times
    end = float(times[known].max(initial=0.0))
    sample = layout.sample
    events = sample.effective_rows * np.average(sample.event, weights=sample.weights)
    smoother = HazardSmoother(times, end, float(events))
    curves = [
        *_profile_curves(layout, evidence, settings, "iv", known, smoother),
        *_profile_curves(layout, evidence, settings, "naive", np.ones_like(known), smoother),
        *_check_curves(layout, evidence, identified),
    ]
    test = _check(evidence, identified)
    notes = _notes(layout, end) + defier_notes(layout.cells, draws["compliers"])
    if test["p_value"].iloc[0] <= 1 - draws["iv"].level + 1e-12 and not evidence.is_withheld:
        notes.append(
            warning(
                "The curves estimated without proportional hazards stray from the fitted ones, so "
                "each hazard ratio is an average over time. Nonparametric IV shows how the effect "
                "changes."
            )
        )
    ratios = pd.concat(estimates, ignore_index=True)[
        ["term", "method", "estimate", "lower", "upper"]
    ]
    with np.errstate(over="ignore"):
        ratios[["estimate", "lower", "upper"]] = np.exp(ratios[["estimate", "lower", "upper"]])
    facts = {
        "upper_rank": float(layout.last_ranks().min()),
        "last_time": end,
        "windows": float(layout.windows.count),
        "hazard_bandwidth": smoother.bandwidth,
    }
    if layout.windows.smoothed:
        facts["bandwidth"] = layout.windows.bandwidth
    return Summary(estimates, curves, [test], notes, {"hazard_ratios": ratios}, facts)


def _naive_rows(layout: Layout, evidence: Evidence) -> pd.DataFrame:
    """Ordinary Cox with its usual standard errors, unless weights or clusters make them wrong."""
    draws, sample = evidence.draws["naive"], layout.sample
    rows = tidy.estimate_rows(layout.terms, "naive", draws)
    if not evidence.is_bootstrapped or sample.clusters is not None or np.ptp(sample.weights) > 0:
        return rows
    scale = np.sqrt(np.diag(layout.naive_information))
    error = (
        np.sqrt(np.diag(np.linalg.inv(layout.naive_information / np.outer(scale, scale)))) / scale
    )
    margin = special.ndtri((1 + draws.level) / 2) * error
    return rows.assign(std_error=error, lower=draws.point - margin, upper=draws.point + margin)


def _profile_curves(
    layout: Layout,
    evidence: Evidence,
    settings: Settings,
    method: str,
    known: BoolArray,
    smoother: HazardSmoother,
) -> list[pd.DataFrame]:
    treatment, times = layout.cells.treatment, layout.grid.shown_times
    profile = profile_row(layout.sample.covariates, settings) - layout.centre
    baseline = _masked(evidence.draws[f"{method}_baseline"], known)
    rate = baseline.map(lambda stack: smoother(np.diff(stack)))
    curves = []
    for level, label in enumerate(treatment.levels):
        row = np.concatenate([treatment.columns(np.array([float(level)]))[0], profile])
        risk = evidence.draws[method].map(lambda stack, row=row: np.exp(stack @ row)[:, None])
        cumulative, hazard = baseline.map(np.multiply, risk), rate.map(np.multiply, risk)
        survival = cumulative.map(lambda stack: np.exp(-stack))
        curves += [
            tidy.curve_rows("survival", label, method, times, survival, (0, 1)),
            tidy.curve_rows("cumulative_hazard", label, method, times, cumulative, (0, np.inf)),
            tidy.curve_rows("hazard", label, method, smoother.times, hazard, (0, np.inf)),
        ]
    return curves


def _masked(draws: Draws, known: BoolArray) -> Draws:
    return Draws(np.where(known, draws.point, np.nan), draws.replicates, draws.level)


def _check_curves(layout: Layout, evidence: Evidence, identified: BoolArray) -> list[pd.DataFrame]:
    times = layout.grid.shown_times
    return [
        tidy.curve_rows(
            "average_survival", label, method, times, _masked(draws, identified)[level], (0, 1)
        )
        for method, draws in (
            ("iv", evidence.draws["fitted_survival"]),
            ("nonparametric", evidence.draws["free_survival"]),
        )
        for level, label in enumerate(layout.cells.treatment.levels)
    ]


def _check(evidence: Evidence, identified: BoolArray) -> pd.DataFrame:
    """The largest standardised gap between the free and the fitted curves."""
    if not evidence.is_bootstrapped:
        return tidy.untested_row(CHECK, "Not tested yet: it needs the bootstrap.")
    # A few inner times: at either end the gap rests on a handful of events.
    shared = np.flatnonzero(identified.all(axis=0))[1:]
    if len(shared) < 2:
        return tidy.untested_row(CHECK, "Not tested: too few event times are identified.")
    places = np.linspace(0, len(shared) - 1, CHECKED_TIMES + 2)[1:-1].round().astype(int)
    gap = evidence.draws["free_survival"].map(np.subtract, evidence.draws["fitted_survival"])
    statistic, p_value = gap[:, np.unique(shared[places])].test_zero()
    return tidy.verdict_row(
        CHECK,
        statistic,
        p_value,
        gap.level,
        "The treatment's hazard ratio appears to change over time.",
        "No sign that the treatment's hazard ratio changes over time.",
    )


def _notes(layout: Layout, end: float) -> list[Note]:
    sample, cells, windows = layout.sample, layout.cells, layout.windows
    ranks = listed(
        f"{number(100 * rank, 2)}% under {cells.level_name(level)}"
        for level, rank in enumerate(layout.last_ranks())
    )
    unit = f" {sample.time_unit}" if sample.time_unit else ""
    reason = "as far as the data identify them"
    if layout.upper_rank is not None:
        reason += f", and no further than the upper rank of {layout.upper_rank:g} that was set"
    notes = [
        *thin_cell_notes(cells),
        *coarse_time_notes(sample, cells),
        *unmoved_notes(sample, cells, windows),
        info(
            f"The IV hazard ratios rest on the shortest spells, {reason}: {ranks}. IV curves end "
            f"at {number(end)}{unit}."
        ),
    ]
    if windows.smoothed:
        notes.append(
            info(
                f"Curves were smoothed over {named(each.name for each in windows.smoothed)} with a "
                f"bandwidth of {number(windows.bandwidth)} (a share of the rows), in "
                f"{counted(windows.count, 'window')}."
            )
        )
    if windows.left_out:
        notes.append(
            warning(
                f"The IV fit leaves out about {counted(max(round(windows.left_out), 1), 'row')} in "
                f"cells of {named(each.name for each in sample.covariates)} with under "
                f"{THIN_BELOW} rows at some level of {quoted(cells.instrument.name)}. Merge "
                "levels, or use the control function, to keep them."
            )
        )
    unsolved = layout.structure.shares[layout.structure.reach == 0].sum()
    if unsolved > 0.005:
        notes.append(
            warning(
                f"In covariate cells that hold {unsolved:.0%} of the sample, "
                f"{quoted(cells.instrument.name)} identifies no structural curve, so they add "
                "nothing to the IV fit. Merge levels, or use the control function."
            )
        )
    return notes
