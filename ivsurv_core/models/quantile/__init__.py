"""Censored instrumental-variable quantile regression."""

from ivsurv_core.models.quantile.model import QuantileIV

__all__ = ["QuantileIV"]
