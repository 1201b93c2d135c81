"""Time `read_table` on simulated CSV files of 20 columns, and `parse_dates` on their dates.

python -m benchmarks.reading_speed [--rows 1000000]
"""

import argparse
import time
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from ivsurv_core.data.dates import parse_dates
from ivsurv_core.data.reading import read_table


def simulated_csv(rows: int) -> bytes:
    """An id, 8 measurements, 7 counts, 3 labels and a date, with 2% of one column missing."""
    generator = np.random.default_rng(0)
    days = pd.date_range("2015-01-01", periods=2000).strftime("%d/%m/%Y")
    columns: dict[str, np.ndarray] = {"id": np.arange(rows)}
    columns |= {f"measure {k}": generator.lognormal(3, 1, rows).round(4) for k in range(8)}
    columns |= {f"count {k}": generator.poisson(3**k, rows) for k in range(7)}
    columns |= {f"label {k}": generator.choice(["Zürich", "Bern", "Basel"], rows) for k in range(3)}
    columns["entry"] = generator.choice(days, rows)
    columns["measure 0"][generator.random(rows) < 0.02] = np.nan
    table = pa.Table.from_pandas(pd.DataFrame(columns))
    file = pa.BufferOutputStream()
    pyarrow.csv.write_csv(table, file, pyarrow.csv.WriteOptions(quoting_style="none"))
    return file.getvalue().to_pybytes()


def as_german_excel(data: bytes) -> bytes:
    body = data.replace(b",", b";").replace(b".", b",").decode()
    return f"Register\n\n{body}Quelle: simuliert\n".replace("\n", "\r\n").encode("cp1252")


def report(label: str, job: Callable[[], object]) -> None:
    wall, processor = time.perf_counter(), time.process_time()
    job()
    wall, processor = time.perf_counter() - wall, time.process_time() - processor
    print(f"{label:<62}{wall:6.2f} s wall{processor:6.2f} s CPU")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    rows = parser.parse_args().rows
    plain = simulated_csv(rows)
    print(f"{rows:,} rows, 20 columns, {len(plain) / 2**20:.0f} MB")
    report("Commas, UTF-8", partial(read_table, plain))
    report(
        "Semicolons, decimal commas, Windows-1252, a title and a note",
        partial(read_table, as_german_excel(plain)),
    )
    entry = read_table(plain).frame["entry"]
    report("One column of day-first dates", partial(parse_dates, {"entry": entry}))


if __name__ == "__main__":
    main()
