"""The table of risks and restricted mean survival times (RMST) at one time."""

import pandas as pd

from ivsurv_core.models.result import Result
from ivsurv_core.output import phrases
from ivsurv_core.output.paper.table import Row, TextTable, decimals_for, fixed


def risks_table(result: Result, risks: pd.DataFrame, names: dict[str, str]) -> TextTable:
    """`risks` is the tidy table, and `names` has each of its groups, the reference first."""
    unit = f" ({result.sample.time_unit})" if result.sample.time_unit else ""
    measures = {
        "risk": ("Risk (%)", 100),
        "risk difference": ("Difference (points)", 100),
        "risk ratio": ("Risk ratio", 1),
        "RMST": (f"RMST{unit}", 1),
        "RMST difference": (f"Difference{unit}", 1),
    }
    values: dict[str, list[str]] = {group: [] for group in names}
    intervals: dict[str, list[str]] = {group: [] for group in names}
    for measure, (_, factor) in measures.items():
        own = risks[risks["measure"] == measure].set_index("group").reindex(list(names))
        numbers = factor * own[["estimate", "lower", "upper"]]
        widths = (numbers["upper"] - numbers["lower"]).dropna()
        decimals = 2 if measure == "risk ratio" else decimals_for(numbers["estimate"])
        if len(widths):  # enough to tell the ends of an interval apart
            decimals = max(decimals, decimals_for(widths, 1))
        for group, *row in numbers.itertuples():
            estimate, lower, upper = (fixed(value, decimals) for value in row)
            values[group].append(estimate)
            intervals[group].append(f"{lower} to {upper}" if lower and upper else "")
    rows = []
    for group, name in names.items():
        rows.append(Row((name, *values[group])))
        if any(intervals[group]):
            rows.append(Row((f"{phrases.level(result)} CI", *intervals[group]), "nested"))
    return TextTable(
        f"Risks by {phrases.when(result, risks['time'].iloc[0])}{phrases.profile(result)}",
        ("", *(header for header, _ in measures.values())),
        tuple(rows),
        (False, *[True] * len(measures)),
        (
            "Differences and ratios are against the first row. Points are percentage points. RMST: "
            "restricted mean survival time.",
        ),
    )
