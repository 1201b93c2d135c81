"""One model fitted to one selection: the point estimate first, and then the bootstrap."""

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import replace
from typing import Any

from ivsurv_core.analysis.changes import version_notes
from ivsurv_core.analysis.choices import FORMAT_VERSION, Analysis
from ivsurv_core.data.table import ReadOptions
from ivsurv_core.errors import ModelError
from ivsurv_core.inference.bootstrap import Bootstrap
from ivsurv_core.models.base import Model, Setting, Settings
from ivsurv_core.models.fitting import add_bootstrap, fit
from ivsurv_core.models.result import Result, checked_settings
from ivsurv_core.notes import info, warning
from ivsurv_core.output.findings import Findings
from ivsurv_core.simulation.design import Design
from ivsurv_core.ui.dataset import Selection
from ivsurv_core.ui.draft import draft_of, roles_of
from ivsurv_core.ui.jobs import LONG, QUICK, Job


class Run:
    def __init__(self, selection: Selection, model: Model, bootstrap: Bootstrap | None) -> None:
        self.selection, self.model, self.bootstrap = selection, model, bootstrap
        self.view: dict[Hashable, Any] = {}  # what the controls are set to
        self.chart_choices: dict[Hashable, Any] = {}
        self.bands: Job[Result] | None = None
        self.checks: Job[object] | None = None
        self.format_version = FORMAT_VERSION  # of the saved analysis that it was opened from
        self._saved_view: Settings = {}
        self._point: Result | None = None
        self._viewed: Result | None = None
        self.point = Job(QUICK, self._fit)

    def _fit(self, job: Job[None]) -> None:
        self._point = fit(self.selection.sample, self.model, bootstrap=None)
        if not job.stop.is_set():
            self.start_bootstrap()
            self.checks = Job(QUICK, lambda _: self.selection.diagnosis())

    def start_bootstrap(self) -> None:
        point, bootstrap = self._point, self.bootstrap
        if point is not None and bootstrap is not None:
            self.bands = Job(
                LONG,
                lambda job: add_bootstrap(point, bootstrap, progress=job.advance, cancel=job.stop),
            )

    @property
    def jobs(self) -> list[Job[Any]]:
        return [job for job in (self.point, self.bands, self.checks) if job is not None]

    def running_jobs(self) -> list[Job[Any]]:
        # The point fit starts the others, so they are looked up only after it has been.
        first = [self.point] if self.point.is_running else []
        return [*first, *(job for job in self.jobs[1:] if job.is_running)]

    @property
    def was_stopped(self) -> bool:
        return any(job.stop.is_set() for job in self.jobs)

    def cancel(self) -> None:
        for job in self.jobs:
            job.cancel()

    @property
    def result(self) -> Result | None:
        """The fullest result so far, at the current view."""
        latest = (self.bands.outcome if self.bands else None) or self._point
        if latest is None:
            return None
        view: dict[str, Setting] = {}
        for control in latest.fitted.controls:
            view[control.key] = control.default
            # A view carried over from an earlier fit may name a level that is gone.
            with suppress(ModelError):
                chosen = {control.key: self.view.get(control.key, control.default)}
                view |= checked_settings((control,), chosen)
        if view == latest.settings:
            return latest
        viewed = self._viewed
        if viewed is None or viewed.fitted is not latest.fitted or viewed.settings != view:
            viewed = self._viewed = latest.at(view)
        return viewed

    def restore_view(self, view: Settings) -> None:
        self._saved_view = view
        self.view = dict(view.items())

    def chosen_view(self) -> dict[Hashable, Any]:
        """The view less what was left at its default, which another sample sets afresh."""
        controls = self._point.fitted.controls if self._point else ()
        defaults = [(control.key, control.default) for control in controls]
        return dict(item for item in self.view.items() if item not in defaults)

    @property
    def known_design(self) -> Design | None:
        """The design that simulated the data, as long as its truth is this fit's target."""
        selection = self.selection
        design = selection.dataset.source.design
        if design is None or selection.filters or selection.dataset.options != ReadOptions():
            return None
        intended = roles_of(draft_of(design.roles, (), selection.dataset), selection.dataset)
        return design if intended == selection.roles else None

    def findings(self, result: Result) -> Findings:
        selection, dataset = self.selection, self.selection.dataset
        analysis = Analysis(
            dataset.source.name,
            dataset.table.digest,
            dataset.options,
            selection.filters,
            selection.roles,
            self.model,
            result.bootstrap,
            result.settings,
        )
        notes = (*version_notes(self.format_version, result), *dataset.table.notes)
        if dataset.source.design is not None:
            notes = (info("These data are simulated."), *notes)
        try:
            checked_settings(result.fitted.controls, self._saved_view)
        except ModelError as error:
            notes = (warning(f"The saved view was not restored in full. {error}"), *notes)
        return Findings(analysis, result, selection.finished_diagnosis, notes)

    def full_findings(self, result: Result) -> Findings:
        """With the diagnostics, waiting for them if need be."""
        return replace(self.findings(result), diagnosis=self.selection.diagnosis())
