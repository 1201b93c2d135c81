"""In a sound, strong study with one effect for all, how often is an alarm raised?

"Yellow" is any warning on the Results page. "Unequal" is the subgroup test at 5%, for three groups.
"""

from collections import Counter
from functools import partial

import numpy as np
import pandas as pd

import ivsurv_core as iv
from benchmarks.common import show, study_flags
from benchmarks.direct_effects import STUDIES, Study
from ivsurv_core.inference.replication import replicate

ROWS = 2000


def one_sample(
    study: Study, replicates: int, random: np.random.Generator
) -> tuple[set[str], float]:
    bootstrap = iv.Bootstrap(replicates, int(random.integers(2**31)), workers=1)
    result = iv.fit(study.sample(ROWS, 0.0, random), study.model, bootstrap)
    titles = {note.title for note in result.notes if note.severity == "warning"}
    return titles, iv.subgroups(result, by="group").tests["p_value"].iloc[0]


def main() -> None:
    parser = study_flags(__doc__, samples=200, replicates=199)
    names = [type(study.model).__name__ for study in STUDIES]
    parser.add_argument("--models", nargs="+", default=names, choices=names)
    flags, rows = parser.parse_args(), []
    for stream, (name, study) in enumerate(zip(names, STUDIES, strict=True)):
        if name not in flags.models:
            continue
        task = partial(one_sample, study, flags.replicates)
        found = replicate(task, flags.samples, flags.seed, stream=stream, workers=flags.workers)
        titles, p_values = zip(*found, strict=True)
        rows.append(
            {
                "model": name,
                "no yellow": np.mean([not each for each in titles]),
                "unequal": np.mean(np.array(p_values) <= 0.05),
                "untested": np.mean(np.isnan(p_values)),
                "warnings": dict(Counter(title for each in titles for title in each)),
            }
        )
    title = (
        f"{flags.samples} simulated samples of {ROWS:,} rows, {flags.replicates} replicates each"
    )
    show(title, pd.DataFrame(rows))


if __name__ == "__main__":
    main()
