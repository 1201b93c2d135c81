"""Designs for `NonparametricIV`: the paper's two, and the screening demo."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from ivsurv_core.arrays import FloatArray
from ivsurv_core.data.roles import Roles
from ivsurv_core.models.base import Settings
from ivsurv_core.models.nonparametric import NonparametricIV
from ivsurv_core.simulation.design import Demo, Design


@dataclass(frozen=True)
class PaperDesign(Design):
    """Section 5 of Beyhum, Florens and Van Keilegom. Censoring ends the range in design 1, and
    the competing cause in design 2. Only the first cause is rank invariant, so only it has a truth.
    """

    number: int = 1

    @property
    def roles(self) -> Roles:
        return Roles(
            "time", "cause", "treatment", ["instrument"], event_values=[1], competing_values=[2]
        )

    @property
    def identified_rank(self) -> float:
        return 1 / 3 if self.number == 1 else 1 / 2

    def draw(self, rows: int, random: np.random.Generator) -> pd.DataFrame:
        rank, instrument = random.random(rows), (random.random(rows) < 2 / 3).astype(int)
        treated = instrument * (4 * rank + random.normal(size=rows) >= 1)
        share = np.where(treated, 3 / 4, 1 / 2)
        duration = np.where(rank < share, (2 - treated) * rank, (1 + treated) * (rank - share))
        censoring = random.uniform(1 / 3, 2 / 3 if self.number == 1 else 3 / 2, rows)
        return pd.DataFrame(
            {
                "time": np.minimum(duration, censoring),
                "cause": (duration <= censoring) * np.where(rank < share, 1, 2),
                "treatment": treated,
                "instrument": instrument,
            }
        )

    @staticmethod
    def quantile(rank: FloatArray, treated: bool) -> FloatArray:
        return np.where(rank <= (3 / 4 if treated else 1 / 2), (2 - treated) * rank, np.inf)

    def true_estimate(self, term: str, quantile: float) -> float:
        return -quantile if quantile <= 1 / 2 else np.nan

    def true_curve(
        self, curve: str, group: str, x: FloatArray, settings: Settings
    ) -> FloatArray | None:
        if settings["cause"] != "1":
            return None
        treated, untreated_incidence = group == "1", np.minimum(x / 2, 1 / 2)
        incidence = np.minimum(x, 3 / 4) if treated else untreated_incidence
        curves = {
            "incidence": incidence,
            "incidence_effect": incidence - untreated_incidence,
            "quantile": self.quantile(x, treated),
            "quantile_effect": np.select([x <= 1 / 2, x <= 3 / 4], [-x, -np.inf], np.nan),
        }
        return curves.get(curve)


CANCER, OTHER = "breast cancer", "other cause"
YEARS = 18
# By cause: the incidence at the end of follow-up, unscreened and screened, and its power of time.
SCREENING = {CANCER: (0.0147, 0.0096, 1.4), OTHER: (0.14, 0.14, 1.6)}


@dataclass(frozen=True)
class Screening(Design):
    """An invitation to screening, taken up most by the women at risk of the cancer.

    Low ranks die of the cancer and high ranks of other causes, so both are rank invariant.
    """

    @property
    def roles(self) -> Roles:
        return Roles(
            "years",
            "death",
            "screened",
            ["invited"],
            event_values=[CANCER],
            competing_values=[OTHER],
            time_unit="years",
        )

    @staticmethod
    def quantile(cause: str, rank: FloatArray, screened: FloatArray | int) -> FloatArray:
        without, with_screening, power = SCREENING[cause]
        return YEARS * (rank / np.where(screened, with_screening, without)) ** (1 / power)

    @staticmethod
    def incidence(cause: str, years: FloatArray, screened: int) -> FloatArray:
        return SCREENING[cause][screened] * (years / YEARS) ** SCREENING[cause][2]

    def draw(self, rows: int, random: np.random.Generator) -> pd.DataFrame:
        rank, invited = random.random(rows), random.integers(2, size=rows)
        keenness = -0.35 * special.ndtri(rank) + random.normal(size=rows)
        screened = invited * (keenness > -0.45)
        cancer, other = (
            self.quantile(CANCER, rank, screened),
            self.quantile(OTHER, 1 - rank, screened),
        )
        years = np.minimum(cancer, other)
        death = np.where(years > YEARS, "alive", np.where(cancer < other, CANCER, OTHER))
        return pd.DataFrame(
            {
                "years": np.minimum(np.ceil(10 * years) / 10, YEARS),
                "death": death,
                "screened": screened,
                "invited": invited,
            }
        )

    def true_estimate(self, term: str, quantile: float) -> float:
        rank = np.array(quantile)
        return float(self.quantile(CANCER, rank, 1) - self.quantile(CANCER, rank, 0))

    def true_curve(
        self, curve: str, group: str, x: FloatArray, settings: Settings
    ) -> FloatArray | None:
        cause, screened = str(settings["cause"]), int(group)
        if curve.startswith("quantile"):
            own = self.quantile(cause, x, screened)
            return own if curve == "quantile" else own - self.quantile(cause, x, 0)
        own, power = self.incidence(cause, x, screened), SCREENING[cause][2]
        density = SCREENING[cause][screened] * power / YEARS * (x / YEARS) ** (power - 1)
        curves = {
            "incidence": own,
            "incidence_effect": own - self.incidence(cause, x, 0),
            "subdistribution_hazard": density / (1 - own),
            "hazard": density / (1 - sum(self.incidence(each, x, screened) for each in SCREENING)),
        }
        return curves.get(curve)


DEMOS = (
    Demo(
        key="screening",
        title="Does screening prevent deaths from breast cancer?",
        story=(
            "A simulated trial invites half of 60,000 women to screening; within 18 years, 1.3% "
            "die of breast cancer and 14% of other causes. Women at risk of the cancer attend "
            "most and the frail least, so screening seems to do little for the cancer and much for "
            "other deaths. The random invitation shows the reverse."
        ),
        design=Screening(),
        rows=60_000,
        seed=1,
        model=NonparametricIV(),
    ),
)
