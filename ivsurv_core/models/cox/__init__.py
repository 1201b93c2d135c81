"""Instrumental-variable Cox regression by presmoothing."""

from ivsurv_core.models.cox.model import CoxIV

__all__ = ["CoxIV"]
