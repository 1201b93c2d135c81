"""A small simulated trial that many tests start from."""

import numpy as np
import pandas as pd

import ivsurv_core as iv

ROLES = iv.Roles("days", "event", "treated", ["offered"], ["age"])
EFFECT = -0.5  # on every quantile of the log duration


def trial(rows=600, seed=0, censoring=400.0):
    random = np.random.default_rng(seed)
    frailty, offered = random.normal(size=rows), random.integers(2, size=rows)
    age = random.integers(20, 60, size=rows)
    treated = (0.6 * frailty + random.normal(size=rows) > 1.5 - 2.5 * offered).astype(int)
    days = np.exp(4 + EFFECT * treated + 0.01 * age + 0.7 * frailty)
    followed = random.uniform(0.2, 1.5, rows) * censoring
    return pd.DataFrame(
        {
            "days": np.minimum(days, followed).round(3),
            "event": (days <= followed).astype(int),
            "treated": treated,
            "offered": offered,
            "age": age,
        }
    )


def said(notes):
    return " ".join(note.sentence for note in notes)
