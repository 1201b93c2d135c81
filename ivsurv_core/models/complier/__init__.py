"""Outcome distributions of compliers, by maximum binomial likelihood."""

from ivsurv_core.models.complier.model import ComplierDistributions

__all__ = ["ComplierDistributions"]
