"""The recursion that solves the structural cumulative survival model, one event time after another.

Written literally it visits everybody at risk at every event, since the weights `exp(B x)` change
with `B`. Here the risk set keeps the sums of `exp(B0 x) x^k` at a nearby anchor `B0`, from which a
Taylor series gives the sums at `B` to rounding error. So an event costs a few dozen operations.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ivsurv_core.arrays import FloatArray, IntArray, kernel
from ivsurv_core.survival.episodes import Episodes

TERMS = 12  # of the Taylor series
REACH = 0.3  # of |B - B0| |x|, up to which the series is used
RUNAWAY = 100.0  # a |B| |x| at which the recursion has left all sense
EMPTYING = 0.25  # sums are taken afresh when a risk set is down to this share, to shed rounding
# Where at least so many events, and this share of those at risk, are tied, times are grouped.
TIED_EVENTS, TIED_SHARE = 20, 0.02
NEWTON_STEPS = 20


class Weighting(NamedTuple):
    """Inverse probability of censoring weights, which are alike within a stratum."""

    strata: IntArray  # of each episode
    followed: FloatArray  # its stratum's chance of follow-up just after the episode ends
    since: float  # the weights apply after this time, and the instrument is then centred again


class Steps(NamedTuple):
    """At each of `Recursion.times`. From a runaway on, `effect` is NaN."""

    effect: FloatArray  # (causes, times): dB
    untreated: FloatArray  # (causes, times): the hazard at a dose of 0
    denominator: FloatArray  # over the weight at risk: the covariance of instrument and dose


@dataclass(frozen=True, eq=False)
class Recursion:
    """What all sets of weights share."""

    episodes: Episodes
    times: FloatArray  # at which an event of any cause happens
    causes: int
    joins: IntArray  # for each episode, the first of `times` at which it is at risk
    leaves: IntArray  # the first at which it no longer is
    dosed: IntArray  # the first at which its dose applies
    by_entry: IntArray

    @classmethod
    def of(cls, episodes: Episodes, causes: int) -> "Recursion":
        times = np.unique(episodes.time[episodes.cause > 0])
        joins, leaves, dosed = (
            np.searchsorted(times, each, side="right")
            for each in (episodes.entry, episodes.time, episodes.since)
        )
        return cls(episodes, times, causes, joins, leaves, dosed, np.argsort(joins, kind="stable"))

    def solve(
        self,
        instrument: FloatArray,
        weights: FloatArray,
        window: tuple[float, float],
        recentre: bool,
        weighting: Weighting | None = None,
    ) -> Steps:
        """At each time in `window`, `dB = sum(g w dN) / sum(g w x)` over those at risk.

        `weights` count rows. `g` is the centred `instrument` and `x` the dose of each episode, and
        `w` is its weight times `exp(integral of x dB)`, summed over the causes. With `recentre`,
        `g` is centred again in each risk set, under `w`. Outside `window`, which is open on the
        left, dB is 0.

        That step is a difference in the chance of the event, which is a difference in cumulative
        hazard only while the chance is small. At a heavy tie, `_grouped_step` takes its place.
        """
        episodes, count = self.episodes, len(weights)
        first, end = np.searchsorted(self.times, window, side="right")
        weighting = weighting or Weighting(np.zeros(count, dtype=np.intp), np.ones(count), np.inf)
        weighted = np.searchsorted(self.times, weighting.since, side="right")
        steps = _solve(
            (self.by_entry, self.joins, self.leaves, self.dosed, episodes.cause, weighting.strata),
            (episodes.dose, instrument, weights, weighting.followed),
            (self.causes, len(self.times), int(first), int(end), int(weighted)),
            recentre,
        )
        return Steps(*steps)


@kernel
def _add(sums: FloatArray, weight: float, instrument: float, dose: float) -> None:
    """To the sums of `w x^k` (row 0) and of `g w x^k` (row 1)."""
    for power in range(TERMS + 1):
        sums[0, power] += weight
        sums[1, power] += weight * instrument
        weight *= dose


@kernel
def _series(sums: FloatArray, shift: float, power: int) -> float:
    """The sum of `w x^power exp(shift x)`, by Horner's rule."""
    total = 0.0
    for term in range(TERMS - 1, -1, -1):
        total = sums[term + power] + total * shift / (term + 1)
    return total


@kernel
def _grouped_step(
    weights: FloatArray, instrument: FloatArray, dose: FloatArray, exits: IntArray, cause: int
) -> tuple[float, float]:
    """dB over a whole period, and the hazard at a dose of 0. Both are NaN if there is no root.

    It solves `sum(g w (1 - dN) exp(x dB)) = 0`, with `g` centred under `w`: once the effect is
    taken out, the instrument has the same mean among those who last the period as at its start.
    Those who leave by another cause count as at risk for half of it.
    """
    at_risk = np.where((exits > 0) & (exits != cause), weights / 2, weights)
    lasting = np.where(exits == cause, 0.0, at_risk)
    centred = instrument - (at_risk * instrument).sum() / at_risk.sum()
    middle, width, step = (dose.max() + dose.min()) / 2, dose.max() - dose.min(), 0.0
    for _ in range(NEWTON_STEPS):
        tilted = lasting * np.exp(step * (dose - middle))
        total = tilted.sum()
        mean = (tilted * centred).sum() / total
        change = -mean * total / (tilted * (centred - mean) * dose).sum()
        if abs(change) * width < 1e-10:
            return step, -math.log(total / at_risk.sum()) - step * middle
        step += change
    return np.nan, np.nan


@kernel
def _solve(
    places: tuple[IntArray, IntArray, IntArray, IntArray, IntArray, IntArray],
    columns: tuple[FloatArray, FloatArray, FloatArray, FloatArray],
    sizes: tuple[int, int, int, int, int],
    recentre: bool,
) -> tuple[FloatArray, FloatArray, FloatArray]:
    by_entry, joins, leaves, dosed, cause, strata = places
    dose, instrument, weights, followed = columns
    causes, slots, first, end, weighted = sizes
    effect, untreated = np.zeros((causes, slots)), np.zeros((causes, slots))
    denominator, cumulative = np.zeros(slots), np.zeros(slots + 1)
    # The series is in the dose put on -1 to 1. That changes every weight by the same factor.
    middle, half = (dose.max() + dose.min()) / 2, (dose.max() - dose.min()) / 2
    scaled = (dose - middle) / half
    sums, inflation = np.zeros((strata.max() + 1, 2, TERMS + 1)), np.ones(strata.max() + 1)
    chance = np.ones(len(sums))  # of follow-up so far, in each stratum
    anchored = np.zeros(len(dose))  # each episode's weight at the anchor, while it is in the sums
    events, instrument_events = np.zeros(causes), np.zeros(causes)
    anchor, joined, left, at_risk, most_at_risk = 0.0, 0, 0, 0, 0

    for slot in range(end):
        while left < len(dose) and leaves[left] <= slot:
            if anchored[left] > 0:
                _add(sums[strata[left]], -anchored[left], instrument[left], scaled[left])
                at_risk -= 1
            chance[strata[left]] = min(chance[strata[left]], followed[left])
            left += 1
        shift = (cumulative[slot] - anchor) * half
        if abs(shift) > REACH or at_risk < EMPTYING * most_at_risk:
            anchor, shift, joined, at_risk, most_at_risk = cumulative[slot], 0.0, 0, 0, 0
            sums[:] = 0.0
        while joined < len(dose) and joins[by_entry[joined]] <= slot:
            row = by_entry[joined]
            joined += 1
            if weights[row] > 0 and leaves[row] > slot:
                exponent = anchor * half * scaled[row] - cumulative[dosed[row]] * dose[row]
                anchored[row] = weights[row] * math.exp(exponent)
                _add(sums[strata[row]], anchored[row], instrument[row], scaled[row])
                at_risk += 1
        most_at_risk = max(most_at_risk, at_risk)

        mass, dose_sum, instrument_sum, product_sum = 0.0, 0.0, 0.0, 0.0
        for stratum in range(len(sums)):
            if slot >= weighted:
                inflation[stratum] = 1 / chance[stratum] if chance[stratum] > 0 else 0.0
            mass += inflation[stratum] * _series(sums[stratum, 0], shift, 0)
            dose_sum += inflation[stratum] * _series(sums[stratum, 0], shift, 1)
            instrument_sum += inflation[stratum] * _series(sums[stratum, 1], shift, 0)
            product_sum += inflation[stratum] * _series(sums[stratum, 1], shift, 1)
        cumulative[slot + 1] = cumulative[slot]
        if at_risk == 0:
            continue
        dose_sum = middle * mass + half * dose_sum
        centre = instrument_sum / mass if recentre or slot >= weighted else 0.0
        divisor = middle * instrument_sum + half * product_sum - centre * dose_sum
        denominator[slot] = divisor / mass

        events[:], instrument_events[:], tied = 0.0, 0.0, 0.0
        for row in range(left, len(dose)):
            if leaves[row] > slot + 1:
                break
            if cause[row] > 0 and weights[row] > 0:
                weight = inflation[strata[row]] * anchored[row] * math.exp(shift * scaled[row])
                tied += weights[row]
                events[cause[row] - 1] += weight
                instrument_events[cause[row] - 1] += weight * (instrument[row] - centre)
        is_solved = slot >= first and abs(divisor) > 1e-10 * half * mass
        for each in range(causes):
            effect[each, slot] = instrument_events[each] / divisor if is_solved else 0.0
            untreated[each, slot] = (events[each] - dose_sum * effect[each, slot]) / mass
        if is_solved and tied >= TIED_EVENTS and events.sum() >= TIED_SHARE * mass:
            rows = left + np.flatnonzero(anchored[left:])
            current = inflation[strata[rows]] * anchored[rows] * np.exp(shift * scaled[rows])
            exits = np.where(leaves[rows] == slot + 1, cause[rows], 0)
            for each in range(causes):
                step, hazard = _grouped_step(current, instrument[rows], dose[rows], exits, each + 1)
                if math.isfinite(hazard):
                    effect[each, slot], untreated[each, slot] = step, hazard
        cumulative[slot + 1] += effect[:, slot].sum()
        if not abs(cumulative[slot + 1]) * half < RUNAWAY:
            effect[:, slot + 1 : end] = np.nan
            break
    return effect, untreated, denominator
