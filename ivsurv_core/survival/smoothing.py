"""A smooth hazard from the increments of a cumulative one."""

import numpy as np

from ivsurv_core.arrays import FloatArray

POINTS = 60


class HazardSmoother:
    """An Epanechnikov-weighted sum of increments over the same sum of the time that they cover.

    The ratio needs no further correction at either end. A jump at time 0 has no rate, and is
    left out.
    """

    def __init__(self, times: FloatArray, end: float, events: float) -> None:
        """Smooth increments between the ascending `times`, up to `end`, given so many events."""
        self._widths = np.diff(times)
        self.bandwidth = float(0.6 * end * max(events, 1.0) ** -0.2)
        self.times = np.linspace(0, end, POINTS) if end > 0 else np.empty(0)
        # Each gap weighs as the kernel's integral over it, so no gap is too wide for the window.
        distance = np.clip((times[:, None] - self.times) / (self.bandwidth or 1.0), -1, 1)
        self._cover = np.diff(distance - distance**3 / 3, axis=0)
        self._cover[times[1:] > end] = 0.0

    def __call__(self, increments: FloatArray) -> FloatArray:
        """The hazard at `times`, along the last axis. Increments that are not finite are gaps."""
        known = np.isfinite(increments) & (self._widths > 0)
        rates = np.divide(increments, self._widths, out=np.zeros(known.shape), where=known)
        cover = known @ self._cover
        return np.divide(rates @ self._cover, cover, out=cover * np.nan, where=cover > 0)
