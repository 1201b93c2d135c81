"""Where survival curves begin when rows enter late."""

import numpy as np

from ivsurv_core.arrays import FloatArray

ENOUGH_AT_RISK = 50
LEAST_SHARE = 0.05  # of the most who are ever at risk together


def curve_origin(time: FloatArray, entry: FloatArray) -> float:
    """The first entry after which enough rows are at risk. `time` is in ascending order.

    An event among the first few to enter would pull a curve down for good, so curves are drawn for
    those who reach this time without one.
    """
    entries = np.sort(entry)
    at_risk = np.arange(1, len(entries) + 1) - np.searchsorted(time, entries, side="right")
    needed = max(min(ENOUGH_AT_RISK, at_risk.max() / 2), LEAST_SHARE * at_risk.max())
    return float(entries[np.argmax(at_risk >= needed)])
