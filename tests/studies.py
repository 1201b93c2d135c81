"""Simulated studies in which the log time ratio is 0.5 and the log hazard ratio -0.5."""

import numpy as np
import pandas as pd
from scipy import special

import ivsurv_core as iv

LOG_TIME_RATIO = 0.5


class Population:
    """Unit exponential ranks that go with the wish for treatment."""

    def __init__(self, rows, seed=0):
        self.rows, self.random = rows, np.random.default_rng(seed)
        self.wish = self.normal()
        self.rank = -special.log_ndtr(-(0.6 * self.wish + 0.8 * self.normal()))

    def normal(self):
        return self.random.normal(size=self.rows)

    def coin(self, chance=0.5):
        return (self.random.random(self.rows) < chance).astype(int)

    def takes(self, offered):
        return (self.wish + 2 * offered - 1 > 0).astype(int)

    def frame(self, z, d=None, log_risk=0.0, followed=4.0, **columns):
        d = self.takes(z) if d is None else d
        time = self.rank * np.exp(LOG_TIME_RATIO * d - log_risk)
        outcome = {"t": np.minimum(time, followed), "e": (time <= followed).astype(int)}
        return pd.DataFrame({**outcome, "d": d, "z": z, **columns})

    def complier_gain(self, result, log_risk=0.0, among=True):
        untreated, end = self.rank * np.exp(-log_risk), result.facts["end_of_follow_up"]
        gains = np.minimum(untreated * np.exp(LOG_TIME_RATIO), end) - np.minimum(untreated, end)
        return gains[(abs(self.wish) < 1) & among].mean()


def sample_of(frame, **roles):
    covariates = [
        c for c in frame.columns[4:] if c not in (roles.get("cluster"), roles.get("weight"))
    ]
    roles = {"instruments": ["z"], "covariates": covariates, **roles}
    return iv.make_sample(frame, iv.Roles("t", "e", "d", **roles))


def effect(result):
    return result.estimates.query("method == 'iv' and term == 'd'")["estimate"].iloc[0]


def warned(result):
    return " ".join(note.sentence for note in result.notes if note.severity == "warning")


def log_time_ratio(sample, kind):
    """Each model's answer on the one scale that they share in these studies."""
    if kind is iv.CoxIV:
        return -effect(iv.fit(sample, kind(), None))
    result = iv.fit(sample, kind(quantiles=[0.3]), None)
    if kind is iv.QuantileIV:
        return effect(result)
    curves = result.curves.query("curve == 'quantile' and method == 'iv' and x == 0.3")
    untreated, treated = curves["estimate"]
    return np.log(treated / untreated)


MODELS = (iv.CoxIV, iv.QuantileIV, iv.NonparametricIV, iv.ComplierDistributions)
