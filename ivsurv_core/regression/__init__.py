"""Weighted least squares, and the first stage that models and diagnostics share."""
