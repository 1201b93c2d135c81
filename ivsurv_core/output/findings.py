"""An analysis with all that came of it: what a report is written from."""

import platform
from dataclasses import dataclass
from importlib import metadata

import pandas as pd

from ivsurv_core.analysis.advice import carried_warnings
from ivsurv_core.analysis.choices import Analysis
from ivsurv_core.data.values import spelled
from ivsurv_core.diagnostics import Diagnosis, strength
from ivsurv_core.models.result import Result
from ivsurv_core.notes import Note, counted, listed, named, quoted
from ivsurv_core.output.presenters import presenter
from ivsurv_core.output.tables import tables_of
from ivsurv_core.version import __version__

LIBRARIES = ("numpy", "scipy", "pandas", "numba", "statsmodels", "lifelines", "plotly")


@dataclass(frozen=True, eq=False)
class Findings:
    analysis: Analysis
    result: Result
    diagnosis: Diagnosis | None
    data_notes: tuple[Note, ...] = ()  # on reading the file

    @property
    def notes(self) -> list[Note]:
        already_said = [strength.QUESTION.key] if self.result.fitted.is_weak else []
        carried = carried_warnings(self.diagnosis, already_said) if self.diagnosis else []
        notes = dict.fromkeys([*self.result.notes, *carried, *self.data_notes])
        return sorted(notes, key=lambda note: note.severity != "warning")

    def tables(self) -> dict[str, pd.DataFrame]:
        tables = tables_of(self.result)
        if self.diagnosis is not None:
            tables["Diagnostics"] = self.diagnosis.tests
        if self.notes:
            tables["Notes"] = pd.DataFrame([vars(note) for note in self.notes])
        return tables

    def methods(self) -> str:
        """A paragraph for a manuscript."""
        sample, bootstrap = self.result.sample, self.result.bootstrap
        roles = sample.roles
        censored = int((sample.cause == 0).sum())
        treatments = [roles.treatment_time] if roles.treatment_time else roles.treatments
        filters = [str(rule) for rule in self.analysis.filters]
        is_adjusted = roles.covariates and getattr(self.result.model, "balance", True)
        sentences = [
            f"We analysed {quoted(roles.time)} in {counted(len(sample), 'subject')}"
            + (f", of whom {censored:,} were censored." if censored else "."),
            f"The treatment was {named(treatments, 50)}, "
            f"instrumented by {named(roles.instruments, 50)}"
            + (f", with adjustment for {named(roles.covariates, 50)}." if is_adjusted else "."),
            f"Rows were kept where {listed(filters, 50)}." if filters else "",
            *(
                f"{quoted(name)} was cut into groups at {listed(map(spelled, points), 50)}."
                for name, points in roles.cuts.items()
            ),
            f"Subjects were weighted by {quoted(roles.weight)}." if roles.weight else "",
            presenter(self.result).methods(self.result),
            *self.result.fitted.estimator.account.methods,
        ]
        if self.result.fitted.is_unbounded:
            sentences.append(
                "The first stage was not significant at 5%, so no intervals or tests are given "
                "for the instrumental-variable estimates."
            )
        elif bootstrap is not None:
            unit = f"clusters of {quoted(roles.cluster)}" if roles.cluster else "subjects"
            sentences.append(
                f"Pointwise {100 * bootstrap.level:g}% percentile intervals and simultaneous bands "
                f"came from {bootstrap.replicates:,} bootstrap resamples of {unit} (seed "
                f"{bootstrap.seed})."
            )
        sentences.append(f"Computations used ivsurv {__version__}.")
        return " ".join(filter(None, sentences))


def versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in LIBRARIES}
    return {"ivsurv": __version__, "Python": platform.python_version(), **libraries}
