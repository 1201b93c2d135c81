"""The adjustment of a sample whose times were rescaled by a function of the instruments."""

from functools import cached_property
from itertools import product

from ivsurv_core.adjustment.follow_up import FEWEST_CENSORED, FollowUp
from ivsurv_core.adjustment.stage import Adjustment
from ivsurv_core.data.sample import FEW_VALUES, Sample


class RescaledAdjustment(Adjustment):
    """Follow-up is known to depend on the instruments, even if too little for a test to show."""

    @classmethod
    def attach(cls, sample: Sample) -> None:
        """Make this the adjustment that every model finds for a new sample."""
        for balance, as_levels in product((True, False), repeat=2):
            cls.of(sample, balance, as_levels)

    @cached_property
    def follow_up(self) -> FollowUp:
        found = super().follow_up
        if (self.sample.cause == 0).sum() < FEWEST_CENSORED:
            return found
        known = {each.name for each in (*found.cells, *found.terms)}
        lacking = [each for each in self.instruments if each.name not in known]
        cells = [each for each in lacking if 0 < len(each.levels) <= FEW_VALUES]
        return found._with(self.sample, cells, [each for each in lacking if each not in cells])
