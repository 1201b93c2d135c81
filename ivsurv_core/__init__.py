"""Instrumental-variable analysis of censored durations."""
