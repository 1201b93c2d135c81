"""A smooth hazard from the increments of a cumulative one."""

import numpy as np

from ivsurv_core.arrays import FloatArray

POINTS = 60


class HazardSmoother:
    """Local linear smoothing, with an Epanechnikov kernel, of the rate in each gap between times.

    It needs no further correction at either end. A jump at time 0 has no rate, and is left out.
    """

    def __init__(self, times: FloatArray, end: float, events: float) -> None:
        """Smooth increments between the ascending `times`, up to `end`, given so many events."""
        self._widths = np.diff(times)
        self.bandwidth = float(end * max(events, 1.0) ** -0.2)
        self.times = np.linspace(0, end, POINTS) if end > 0 else np.empty(0)
        # The kernel's moments are integrated over each gap, so no gap is too wide for the window.
        distance = np.clip((times[:, None] - self.times) / (self.bandwidth or 1.0), -1, 1)
        square = distance * distance
        integrals = (
            distance * (1 - square / 3),
            square * (1 / 2 - square / 4),
            distance * square * (1 / 3 - square / 5),
        )
        self._moments = [np.diff(each, axis=0) * (times[1:, None] <= end) for each in integrals]

    def __call__(self, increments: FloatArray) -> FloatArray:
        """The hazard at `times`, along the last axis. Increments that are not finite are gaps."""
        known = np.isfinite(increments) & (self._widths > 0)
        rates = np.divide(increments, self._widths, out=np.zeros(known.shape), where=known)
        mass, first, second = (known @ moment for moment in self._moments)
        fitted = second * (rates @ self._moments[0]) - first * (rates @ self._moments[1])
        spread = mass * second - first**2
        return np.maximum(np.divide(fitted, spread, out=mass * np.nan, where=spread > 1e-6), 0.0)
