"""A sample's columns in a few words each."""

import pandas as pd

from ivsurv_core.data.sample import Sample
from ivsurv_core.output.paper.table import cell_text
from ivsurv_core.survival.outcome import event_column, has_events


def sample_summary(sample: Sample) -> pd.DataFrame:
    """Each column in use, with its role and a summary."""
    roles = sample.roles
    counts = pd.Series(sample.cause).value_counts().sort_index()
    endings = ("censored", *(f"event {label}" for label in sample.cause_labels))
    rows = [(roles.time, "outcome", _quartiles(pd.Series(sample.time)))]
    if has_events(sample):
        rows.append(
            (
                event_column(sample),
                "event",
                "; ".join(f"{endings[c]}: {n:,}" for c, n in counts.items()),
            )
        )
    for role, variables in (
        ("treatment", sample.treatments),
        ("instrument", sample.instruments),
        ("covariate", sample.covariates),
    ):
        for variable in variables:
            values = pd.Series(variable.values)
            sizes = values.value_counts().sort_index()
            text = "; ".join(
                f"{label}: {n:,}" for label, n in zip(variable.levels, sizes, strict=False)
            )
            rows.append((variable.name, role, text or _quartiles(values)))
    return pd.DataFrame(rows, columns=["column", "role", "summary (unweighted)"])


def _quartiles(values: pd.Series) -> str:
    low, median, high = map(cell_text, values.quantile([0.25, 0.5, 0.75]))
    return f"median {median}, quartiles {low} and {high}"
