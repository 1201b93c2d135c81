"""Cox regression as a function of row weights, for one set of them or for a stack."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ivsurv_core.arrays import BoolArray, FloatArray, IntArray, as_contiguous
from ivsurv_core.stacks import in_order, solve_positive
from ivsurv_core.survival import partial_likelihood

Ties = Literal["efron", "breslow"]

MOST_STEPS = 60
STEP_TOLERANCE = 1e-8  # in log hazard for each standard deviation of a regressor
# The last step is taken too, so the error is about the square of this.
REPLICATE_TOLERANCE = 1e-3
LONGEST_STEP = 5.0
LEAST_CURVATURE = 1e-11  # for each event; below it the likelihood is flat in some direction


@dataclass(frozen=True, eq=False)
class CoxFit:
    """Use the numbers only if `converged`.

    It is false when there is no event, when a regressor is constant or collinear among the rows
    with weight, and when a coefficient runs off to infinity.
    """

    coefficients: FloatArray  # log hazard ratios
    information: FloatArray  # minus the Hessian of the log partial likelihood
    converged: bool
    times: FloatArray  # distinct, ascending, those of censored and weightless rows included
    baseline_hazard: FloatArray  # cumulative, at each of `times`, with every regressor at 0


@dataclass(frozen=True, eq=False)
class CoxFits:
    """Like `CoxFit`, with a first axis for the sets of weights."""

    coefficients: FloatArray
    information: FloatArray
    converged: BoolArray
    baseline_hazard: FloatArray  # at the times that were asked for


class CoxRegression:
    """Rows sorted by time, prepared for fits under many weights.

    Efron's rule lets the events at one time leave the risk set in equal parts. Here the number
    of parts is their total weight, rounded, or their number of rows if that is more. So
    whole-number weights equal repeated rows, and small weights get the rule of R's `coxph`
    rather than sliding to Breslow's. No rule can also ignore the scale of the weights: as they
    grow, the fit tends to that of infinitely many copies of the sample, at a bounded cost.
    Breslow's rule does ignore their scale.

    With `entry`, a row is at risk only after that time, which is before its own. With `competes`
    this is Fine and Gray's regression of the subdistribution hazard: those rows left by another
    cause, and stay at risk while they would have been followed. The two cannot be combined.

    `time`, `event` and `entry` may have a first axis, if each fit has rows of its own.
    """

    def __init__(
        self,
        time: FloatArray,
        event: BoolArray,
        ties: Ties = "efron",
        *,
        entry: FloatArray | None = None,
        competes: BoolArray | None = None,
    ) -> None:
        is_new = np.ones(time.shape, dtype=bool)
        is_new[..., 1:] = time[..., 1:] != time[..., :-1]
        self.times = time[is_new]  # distinct; those of a stack follow one another
        self.slot = np.atleast_2d(np.cumsum(is_new, axis=-1) - 1)
        self.event = np.array(event, dtype=bool, ndmin=2)
        self.competes = np.array(() if competes is None else competes, dtype=bool)
        self._time = np.atleast_2d(time)
        self.joins = np.empty((1, 0), dtype=np.intp) if entry is None else self._slots_by(entry)
        self.rules = (ties == "efron", entry is not None, competes is not None)

    def fit(
        self,
        regressors: FloatArray,
        weights: FloatArray,
        times: FloatArray,
        start: FloatArray | None = None,
        *,
        ridge: FloatArray | float = 0.0,
        used: BoolArray | None = None,
        followed: FloatArray | None = None,
        order: IntArray | None = None,
        tolerance: float = STEP_TOLERANCE,
    ) -> CoxFits:
        """Maximise the partial likelihood under each row of `weights`, in which some may be 0.

        Args:
            regressors: (terms, rows), or with a first axis for the fits.
            times: For the baseline, which overflows if 0 is far from the regressors' means.
            start: Coefficients near the solution. A fit that fails from there starts again from 0.
            tolerance: For the fits from `start`.
            ridge: Penalises the square of each standardised coefficient.
            used: (fits, terms). The other terms get a coefficient of 0.
            followed: Where causes compete, each fit's chance of follow-up until just before each
                distinct time.
            order: (fits, rows). Where each row stands in `regressors`, if those are not sorted.
        """
        stack = _Stack(self, regressors, weights, ridge, used, followed, order)
        everyone = np.arange(len(weights))
        if start is not None:
            start = np.where(np.isfinite(start) & stack.used, start * stack.scales, 0.0)
            everyone = everyone[~stack.climb(everyone, start, tolerance)]
        if len(everyone):
            stack.climb(everyone, np.zeros(stack.scales.shape), STEP_TOLERANCE)
        return stack.fits(self._slots_by(times))

    def _slots_by(self, times: FloatArray) -> IntArray:
        """How many of the distinct times have come by each of `times`, shape (stack, times)."""
        times = np.broadcast_to(times, (len(self._time), times.shape[-1]))
        slots = np.zeros(times.shape, dtype=np.intp)
        for index, own in enumerate(times if times.size else ()):
            order = np.argsort(own)  # a search is several times quicker for sorted keys
            passed = np.searchsorted(self._time[index], own[order], side="right")
            slots[index, order] = np.where(passed > 0, self.slot[index, passed - 1] + 1, 0)
        return slots


def fit_cox(
    time: FloatArray,
    event: BoolArray,
    regressors: FloatArray,
    weights: FloatArray,
    ties: Ties = "efron",
    start: FloatArray | None = None,
    *,
    ridge: float = 0.0,
    entry: FloatArray | None = None,
    tolerance: float = STEP_TOLERANCE,
) -> CoxFit:
    """One fit of a `CoxRegression`, to `regressors` of shape (rows, terms)."""
    rows = CoxRegression(time, event, ties, entry=entry)
    fits = rows.fit(
        regressors.T, weights[None], rows.times, start, ridge=ridge, tolerance=tolerance
    )
    return CoxFit(
        fits.coefficients[0],
        fits.information[0],
        bool(fits.converged[0]),
        rows.times,
        fits.baseline_hazard[0],
    )


class _Stack:
    """Newton's method for all the fits at once, in standardised regressors."""

    def __init__(
        self,
        rows: CoxRegression,
        regressors: FloatArray,
        weights: FloatArray,
        ridge: FloatArray | float,
        used: BoolArray | None,
        followed: FloatArray | None,
        order: IntArray | None,
    ) -> None:
        (fits, count), width = weights.shape, regressors.shape[-2]
        slots = int(rows.slot[:, -1:].max(initial=-1)) + 1
        self._passed = np.zeros((fits, slots + 1), dtype=np.intp)
        places, amounts = np.empty((fits, 3, count), dtype=np.intp), np.empty((fits, 3, count))
        ties = np.zeros((fits, 3, min(slots, int(rows.event.sum(axis=1).max())) + 1))
        counts = partial_likelihood.keep_rows(
            rows.slot, rows.joins, rows.event, rows.competes,
            np.empty((0, 0)) if followed is None else as_contiguous(followed),
            as_contiguous(weights), self._passed, places, amounts, ties,
        )  # fmt: skip
        if order is not None:
            for fit, size in enumerate(counts):
                kept = places[fit, partial_likelihood.ROW, :size]
                kept[:] = order[fit].take(kept)
        columns = np.empty((fits, width, int(counts.max())))
        self._centres, self.scales = np.empty((2, fits, width))
        given = as_contiguous(regressors if regressors.ndim == 3 else regressors[None])
        partial_likelihood.standardise(
            given, counts, places, amounts, columns, self._centres, self.scales
        )
        self._rows = counts, self._passed[:, -1].copy(), places, amounts, ties, columns
        self._rules, self._ridge = rows.rules, np.broadcast_to(ridge, fits)[:, None]
        self._events = ties[:, partial_likelihood.EVENTS].sum(axis=1)
        self.used = np.ones((fits, width), dtype=bool) if used is None else used
        self._slopes, self._steps, self._scores = np.zeros((3, fits, width))
        self._information = np.zeros((fits, width, width))
        self._hazards = np.zeros((fits, width + 1, int(self._passed.max()) + 1))
        self._converged = np.zeros(fits, dtype=bool)

    def climb(self, fits: IntArray, start: FloatArray, tolerance: float) -> BoolArray:
        """Move some of the fits from `start`, and say of all whether they have converged."""
        self._slopes[fits] = here = start[fits]
        step, promise, damping = 0 * here, np.full(len(fits), np.inf), np.ones((len(fits), 1))
        for _ in range(MOST_STEPS):
            scores, steps = self._newton_steps(fits)
            # The likelihood is concave. So a move is good if it has not passed the top, or if it
            # leaves less to climb.
            with np.errstate(invalid="ignore", over="ignore"):
                left = (scores * steps).sum(axis=1)
                is_good = ((scores * step).sum(axis=1) >= 0) | (left < promise)
            here[is_good], step[is_good] = self._slopes[fits[is_good]], steps[is_good]
            promise[is_good] = left[is_good]
            damping = np.where(is_good[:, None], 1.0, damping / 2)
            length = np.abs(step).max(axis=1, initial=0.0)
            self._converged[fits] = is_good & (length < tolerance)
            going = length >= tolerance
            if not going.any():
                break
            fits, here, step, promise, damping, length = (
                each[going] for each in (fits, here, step, promise, damping, length)
            )
            self._slopes[fits] = here + step * damping * np.minimum(
                1, LONGEST_STEP / length[:, None]
            )
        return self._converged

    def _newton_steps(self, fits: IntArray) -> tuple[FloatArray, FloatArray]:
        """The scores, and steps that are NaN if the likelihood is flat in some direction."""
        self._information[fits] = 0.0
        partial_likelihood.derivatives(
            fits, *self._rows, self._slopes, self._rules, self._scores, self._information,
            self._hazards,
        )  # fmt: skip
        used, ridge, identity = self.used[fits], self._ridge[fits], np.eye(self.used.shape[1])
        scores = np.where(used, self._scores[fits] - ridge * self._slopes[fits], 0.0)
        self._information[fits] = information = np.where(
            used[:, None] & used[..., None],
            self._information[fits] + ridge[..., None] * identity,
            self._events[fits, None, None] * identity,
        )
        self._steps[fits] = solve_positive(
            information, scores, LEAST_CURVATURE * self._events[fits]
        )
        return scores, self._steps[fits]

    def fits(self, slots: IntArray) -> CoxFits:
        """With the last step taken, and the baseline before each of some distinct times."""
        last = np.where(self._converged[:, None], self._steps, 0.0)
        coefficients = (self._slopes + last) / self.scales
        with np.errstate(over="ignore", invalid="ignore"):
            hazard = (np.column_stack([last, np.ones(len(last))])[:, None] @ self._hazards)[:, 0]
            baseline = in_order(np.cumsum(hazard, axis=1), in_order(self._passed, slots))
            baseline *= np.exp(-(self._centres * coefficients).sum(axis=1, keepdims=True))
        information = self._information * self.scales[:, None] * self.scales[..., None]
        return CoxFits(coefficients, information, self._converged, baseline)
