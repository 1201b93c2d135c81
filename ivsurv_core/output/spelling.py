"""How terms and groups read in a figure or a table. Settings still go by their plain names."""

from ivsurv_core.data.sample import Sample, Variable
from ivsurv_core.diagnostics.groups import level_name


def spellings(sample: Sample, *groupings: Variable) -> dict[str, str]:
    """Such as `arm = drug` for the term `arm=drug`, and `age over 40` for `age = over 40`."""
    found: dict[str, str] = {}
    for variable in (*sample.covariates, *sample.instruments, *sample.treatments, *groupings):
        for level in variable.levels:
            name = spelled = level_name(variable, level)
            if sample.start is not None and variable is sample.treatments[0]:
                spelled = f"Treatment {level}"
            elif level.startswith(("up to ", "over ")):
                spelled = f"{variable.name} {level}"
            found |= {name: spelled, f"{variable.name}={level}": spelled}
    return found
