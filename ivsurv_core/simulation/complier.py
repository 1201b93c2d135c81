"""Designs for `ComplierDistributions`: the paper's Tables 3 to 5, two extensions and a demo."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd
from scipy import special

from ivsurv_core.arrays import FloatArray
from ivsurv_core.data.roles import Roles
from ivsurv_core.models.base import Settings
from ivsurv_core.models.complier import ComplierDistributions
from ivsurv_core.models.complier.cells import ALWAYS, NEVER, TREATED, UNTREATED
from ivsurv_core.simulation.design import Demo, Design

GROUPS = ("0", "1", "never-takers", "always-takers")
# Complier, never-taker and always-taker shares of the paper's two instruments.
STRONG, WEAK = (1 / 3, 1 / 3, 1 / 3), (0.1, 0.45, 0.45)


@dataclass(frozen=True)
class Normal:
    mean: float
    sd: float = 1.0

    def cdf(self, x: FloatArray) -> FloatArray:
        return np.asarray(special.ndtr((x - self.mean) / self.sd))

    def quantile(self, rank: FloatArray) -> FloatArray:
        return np.asarray(self.mean + self.sd * special.ndtri(rank))


@dataclass(frozen=True)
class Gamma:
    shape: float
    scale: float = 1.0

    @property
    def mean(self) -> float:
        return self.shape * self.scale

    def cdf(self, x: FloatArray) -> FloatArray:
        return np.asarray(special.gammainc(self.shape, np.maximum(x, 0) / self.scale))

    def quantile(self, rank: FloatArray) -> FloatArray:
        return np.asarray(self.scale * special.gammaincinv(self.shape, rank))


Law = Normal | Gamma


@dataclass(frozen=True)
class Classes(Design):
    """Compliers, never-takers and always-takers, half of them encouraged at random.

    Attributes:
        laws: Of untreated compliers, treated compliers, never-takers and always-takers.
        shares: Of compliers, never-takers and always-takers.
        follow_up: Censoring is uniform between these times. None censors nothing.
        names: Of the outcome, event, treatment and instrument columns.
        decimals: Outcomes are rounded to this many, if given.
    """

    laws: tuple[Law, Law, Law, Law]
    shares: tuple[float, float, float] = STRONG
    follow_up: tuple[float, float] | None = None
    names: tuple[str, str, str, str] = ("outcome", "event", "treatment", "instrument")
    time_unit: str | None = None
    decimals: int | None = None

    @property
    def roles(self) -> Roles:
        outcome, event, treatment, instrument = self.names
        censored = event if self.follow_up else None
        return Roles(outcome, censored, treatment, [instrument], time_unit=self.time_unit)

    def draw(self, rows: int, random: np.random.Generator) -> pd.DataFrame:
        encouraged = random.integers(2, size=rows)
        kind = random.choice([UNTREATED, NEVER, ALWAYS], size=rows, p=self.shares)
        kind[(kind == UNTREATED) & (encouraged == 1)] = TREATED
        rank, outcome = random.random(rows), np.empty(rows)
        for code, law in enumerate(self.laws):
            outcome[kind == code] = law.quantile(rank[kind == code])
        end = random.uniform(*self.follow_up, rows) if self.follow_up else np.inf
        seen = np.minimum(outcome, end)
        seen = seen if self.decimals is None else seen.round(self.decimals)
        columns = (seen, (outcome <= end).astype(int), kind % 2, encouraged)
        frame = pd.DataFrame(dict(zip(self.names, columns, strict=True)))
        return frame if self.follow_up else frame.drop(columns=self.names[1])

    def true_estimate(self, term: str, quantile: float) -> float:
        classes = ("compliers", *GROUPS[NEVER:])
        truth = {f"share of {name}": self.shares[index] for index, name in enumerate(classes)}
        # A restricted mean depends on where the sample's follow-up happens to end.
        if not self.follow_up:
            treatment, (untreated, treated) = self.names[2], self.laws[:NEVER]
            truth[treatment] = treated.mean - untreated.mean
            truth[f"mean at {treatment}=0"] = untreated.mean
            truth[f"mean at {treatment}=1"] = treated.mean
        return truth.get(term, np.nan)

    def true_curve(
        self, curve: str, group: str, x: FloatArray, settings: Settings
    ) -> FloatArray | None:
        law, untreated = self.laws[GROUPS.index(group)], self.laws[UNTREATED]
        curves = {
            "cdf": lambda: law.cdf(x),
            "survival": lambda: 1 - law.cdf(x),
            "cdf_difference": lambda: law.cdf(x) - untreated.cdf(x),
            "quantile": lambda: law.quantile(x),
            "quantile_effect": lambda: law.quantile(x) - untreated.quantile(x),
        }
        return curves[curve]() if curve in curves else None


@dataclass(frozen=True)
class Survey(Design):
    """Table 5's strong design as a survey: weights, and an instrument given to clusters of five.

    A covariate raises both the outcome and the chance of encouragement.
    """

    shift: float = 0.0

    @property
    def roles(self) -> Roles:
        plain = power_design(self.shift, STRONG).roles
        return replace(plain, covariates=["covariate"], cluster="cluster", weight="weight")

    def draw(self, rows: int, random: np.random.Generator) -> pd.DataFrame:
        frame = power_design(self.shift, STRONG).draw(rows, random)
        frame = frame.sort_values("instrument", kind="stable", ignore_index=True)
        cluster = np.arange(rows) // 5
        # Normal within each arm, the covariate makes the instrument's propensity logistic.
        covariate = random.normal(0.6 * frame["instrument"])
        return frame.assign(
            outcome=frame["outcome"] + covariate + random.normal(0, 0.5, rows)[cluster],
            covariate=covariate,
            cluster=cluster,
            weight=random.uniform(0.5, 2, rows),
        )

    def true_estimate(self, term: str, quantile: float) -> float:
        return {"treatment": 2 * self.shift, "share of compliers": STRONG[0]}.get(term, np.nan)

    def true_curve(
        self, curve: str, group: str, x: FloatArray, settings: Settings
    ) -> FloatArray | None:
        means = [law.mean for law in power_design(self.shift, STRONG).laws]
        own, untreated = (
            (Normal(mean, 1.5).cdf(x) + Normal(mean + 0.6, 1.5).cdf(x)) / 2
            for mean in (means[GROUPS.index(group)], means[UNTREATED])
        )
        return {"cdf": own, "survival": 1 - own, "cdf_difference": own - untreated}.get(curve)


def censored_design(time_ratio: float) -> Classes:
    """Durations, about 30% of them censored, that treatment stretches for compliers."""
    laws = (Gamma(2), Gamma(2, time_ratio), Gamma(1.5), Gamma(3))
    return Classes(laws, shares=(0.5, 0.25, 0.25), follow_up=(0, 7))


def estimation_design(
    family: Literal["normal", "gamma", "gamma and normal"],
    has_effect: bool,
    shares: tuple[float, float, float],
) -> Classes:
    """Tables 3 and 4. As printed, Table 4 mixes gamma compliers with normal noncompliers."""
    if family == "normal":
        shift = float(has_effect)
        return Classes((Normal(shift, 4), Normal(-shift, 4), Normal(2, 4), Normal(-2, 4)), shares)
    shift, other = 0.1 * has_effect, Gamma if family == "gamma" else Normal
    return Classes((Gamma(1.2 - shift), Gamma(1.2 + shift), other(1.0), other(1.4)), shares)


def power_design(shift: float, shares: tuple[float, float, float]) -> Classes:
    """Table 5, where `shift` is the paper's mu."""
    return Classes((Normal(-shift), Normal(shift), Normal(-1), Normal(1)), shares)


DEMOS = (
    Demo(
        key="weak_encouragement",
        title="An invitation that few people heed",
        story=(
            "In this simulated trial, a letter invites half of 2,000 workers on sick leave to "
            "physiotherapy, and sways only one in ten. The usual plug-in curves for so few "
            "compliers zigzag and stray outside 0 to 100%, which no distribution can do. The "
            "likelihood estimate stays a proper distribution."
        ),
        design=Classes(
            (Gamma(5, 14), Gamma(4, 11), Gamma(2, 22), Gamma(2.5, 36)),
            shares=WEAK,
            names=("days_off_work", "returned", "physiotherapy", "invited"),
            time_unit="days",
            decimals=1,
        ),
        rows=2000,
        seed=1,
        model=ComplierDistributions(),
    ),
)
