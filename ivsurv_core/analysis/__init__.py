"""A whole analysis: its choices, its saved form, and advice on which model to fit."""
