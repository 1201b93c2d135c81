"""Resampling, intervals and bands. Nothing here knows a model."""
