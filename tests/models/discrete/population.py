"""Exact cell curves for exponential durations, with uptake that is linear in the rank."""

import numpy as np

TIMES = np.linspace(0, 6, 1501)
RATES = np.array([1.0, 1.6, 0.7])
# Each arm's chances of each level, at rank 0 and at rank 1.
UPTAKE = {
    "one-sided": ([[1, 0], [0.6, 0.4]], [[1, 0], [0.1, 0.9]]),
    "two-sided": ([[0.9, 0.1], [0.5, 0.5]], [[0.6, 0.4], [0.1, 0.9]]),
    "three arms": ([[0.9, 0.1], [0.7, 0.3], [0.4, 0.6]], [[0.7, 0.3], [0.3, 0.7], [0.1, 0.9]]),
    "three triangular": (
        [[1, 0, 0], [0.5, 0.5, 0], [0.3, 0.2, 0.5]],
        [[1, 0, 0], [0.1, 0.9, 0], [0.1, 0.1, 0.8]],
    ),
    "three levels": (
        [[0.9, 0.05, 0.05], [0.3, 0.6, 0.1], [0.3, 0.1, 0.6]],
        [[0.6, 0.2, 0.2], [0.05, 0.8, 0.15], [0.05, 0.15, 0.8]],
    ),
    "four arms": (
        [[0.9, 0.05, 0.05], [0.3, 0.6, 0.1], [0.3, 0.1, 0.6], [0.5, 0.3, 0.2]],
        [[0.6, 0.2, 0.2], [0.05, 0.8, 0.15], [0.05, 0.15, 0.8], [0.2, 0.3, 0.5]],
    ),
}


def population(first, last):
    """Incidence, shape (arms, levels, times), and totals, shape (arms, levels)."""
    first, last = np.array(first, dtype=float), np.array(last, dtype=float)
    rank = -np.expm1(-RATES[: first.shape[1], None] * TIMES)
    return first[..., None] * rank + (last - first)[..., None] * rank**2 / 2, (first + last) / 2
