"""The CPU time of sensitivity to exclusion on each demo, with the default deltas and bootstrap."""

import time

import pandas as pd

import ivsurv_core as iv
from benchmarks.common import show
from ivsurv_core.simulation.gallery import EXAMPLES


def main() -> None:
    rows = []
    for example in EXAMPLES:
        sample = iv.make_sample(iv.read_table(example.read()).frame, example.roles)
        result = iv.fit(sample, example.model, iv.Bootstrap(workers=1))
        began = time.process_time()
        iv.sensitivity(result)
        rows.append({"demo": example.key, "seconds": time.process_time() - began})
    show("Sensitivity to exclusion", pd.DataFrame(rows), 1)


if __name__ == "__main__":
    main()
