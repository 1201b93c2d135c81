"""Checks of an instrument that need no model: one module a question."""

from ivsurv_core.diagnostics.check import Check
from ivsurv_core.diagnostics.diagnosis import Diagnosis, diagnose

__all__ = ["Check", "Diagnosis", "diagnose"]
