"""A direct effect of the instrument, planted on the time to the event, and undone at its own delta.

Censoring is left as it was, so undoing the effect makes follow-up differ by arm. The figures are
means over the simulated samples, with the standard error of that mean for the undone estimate.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

import ivsurv_core as iv
from benchmarks.common import show, study_flags
from ivsurv_core.inference.replication import replicate
from ivsurv_core.models.effect import Effect

DELTA, TIME_RATIO = 0.2, np.exp(0.5)
FIXED = iv.Roles("time", "event", "treatment", ["instrument"])
TIMED = iv.Roles("time", "event", None, ["instrument"], treatment_time="start")
RECENSORED = replace(TIMED, cutoff="cutoff")


class People:
    """Unit exponential untreated times, which go with the wish for treatment."""

    def __init__(self, rows: int, random: np.random.Generator) -> None:
        self.random, self.instrument = random, random.integers(2, size=rows)
        self.wish, luck = random.normal(size=(2, rows))
        self.untreated = -special.log_ndtr(-(0.6 * self.wish + 0.8 * luck))
        self.takes = (self.wish + 2 * self.instrument > 1).astype(int)
        self.cutoff, self.group = random.uniform(1, 5, rows), random.integers(3, size=rows)

    def frame(self, duration: np.ndarray, delta: float, **columns: np.ndarray) -> pd.DataFrame:
        duration = duration * np.exp(delta * self.instrument)
        outcome = {"time": np.minimum(duration, self.cutoff), "event": 1 * (duration < self.cutoff)}
        own = {"instrument": self.instrument, "cutoff": self.cutoff, "group": self.group}
        return pd.DataFrame(outcome | own | columns)

    def binary(self, delta: float) -> pd.DataFrame:
        return self.frame(self.untreated * TIME_RATIO**self.takes, delta, treatment=self.takes)

    def dose(self, delta: float) -> pd.DataFrame:
        dose = self.instrument + self.wish
        duration = self.random.exponential(TIME_RATIO**dose * np.exp(-0.8 * self.wish))
        return self.frame(duration, delta, treatment=dose)

    def additive(self, delta: float) -> pd.DataFrame:
        hazard = 0.7 + 0.6 * special.ndtr(self.wish) - 0.4 * self.takes
        return self.frame(self.random.exponential(1 / hazard), delta, treatment=self.takes)

    def timed(self, delta: float) -> pd.DataFrame:
        start = np.where(self.instrument, 0.0, np.exp(0.5 - self.wish))
        left = np.maximum(self.untreated - start, 0)
        frame = self.frame(self.untreated + (TIME_RATIO - 1) * left, delta)
        return frame.assign(start=np.where(start < frame["time"], start, np.nan))


def complier_gain(effect: Effect) -> float:
    people = People(1_000_000, np.random.default_rng(0))
    untreated = people.untreated[np.abs(people.wish) < 1]
    return np.mean(
        np.minimum(untreated * TIME_RATIO, effect.time) - np.minimum(untreated, effect.time)
    )


@dataclass(frozen=True)
class Study:
    model: object
    draw: Callable[[People, float], pd.DataFrame]
    truth: Callable[[Effect], float]
    roles: iv.Roles = FIXED

    def sample(self, rows: int, delta: float, random: np.random.Generator) -> iv.Sample:
        return iv.make_sample(self.draw(People(rows, random), delta), self.roles)


STUDIES = (
    Study(iv.QuantileIV(), People.binary, lambda _: TIME_RATIO),
    Study(iv.CoxIV(), People.binary, lambda _: 1 / TIME_RATIO),
    Study(iv.ComplierDistributions(test_replicates=0), People.binary, complier_gain),
    Study(
        iv.NonparametricIV(),
        People.binary,
        lambda effect: 100 * (np.exp(-effect.time) - np.exp(-effect.time / TIME_RATIO)),
    ),
    Study(iv.ControlFunction(), People.dose, lambda _: 1 / TIME_RATIO),
    Study(iv.AdditiveIV(), People.additive, lambda _: -0.4),
    Study(iv.TreatmentTiming(), People.timed, lambda _: np.log(2) * (TIME_RATIO - 1), TIMED),
    Study(iv.TreatmentSwitching(), People.timed, lambda _: 1 / TIME_RATIO, RECENSORED),
)


def one_sample(study: Study, rows: int, random: np.random.Generator) -> dict[str, float]:
    result = iv.fit(study.sample(rows, DELTA, random), study.model, None)
    found = iv.sensitivity(result, [0, DELTA])
    ignored, undone = found.table["estimate"]
    truth = study.truth(found.effect)
    return {"truth": truth, "ignored": ignored, "undone": undone, "error": undone - truth}


def main() -> None:
    parser = study_flags(__doc__, samples=10, replicates=0)
    parser.add_argument("--rows", type=int, default=40_000)
    flags, rows = parser.parse_args(), []
    for stream, study in enumerate(STUDIES):
        task = partial(one_sample, study, flags.rows)
        fits = pd.DataFrame(
            replicate(task, flags.samples, flags.seed, stream=stream, workers=flags.workers)
        )
        rows.append(
            {"model": type(study.model).__name__, **fits.mean(), "s.e.": fits["error"].sem()}
        )
    title = f"delta = {DELTA}, in {flags.samples} simulated samples of {flags.rows:,} rows"
    show(title, pd.DataFrame(rows), 4)


if __name__ == "__main__":
    main()
