"""The public `Result`: the tidy tables, with the app's headline, charts, report and saved form."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import pandas as pd
import plotly.graph_objects as go

from ivsurv_core.analysis.choices import Analysis
from ivsurv_core.analysis.saved import dumps
from ivsurv_core.api.sample import fields_of
from ivsurv_core.api.source import FilePath, Source, as_path, checked_source, filters_of
from ivsurv_core.api.summaries import result_view
from ivsurv_core.api.view import Paragraph, View, warnings_in
from ivsurv_core.data.sample import Sample
from ivsurv_core.data.table import ReadOptions
from ivsurv_core.diagnostics import Diagnosis, diagnose
from ivsurv_core.errors import AnalysisFileError, ModelError
from ivsurv_core.models import result as core
from ivsurv_core.models.base import Setting, Settings
from ivsurv_core.notes import info, named, quoted
from ivsurv_core.output.counterfactuals import counterfactual_times
from ivsurv_core.output.drawing.axes import literal
from ivsurv_core.output.figures import draw
from ivsurv_core.output.findings import Findings
from ivsurv_core.output.folder import write_file
from ivsurv_core.output.presenters import presenter
from ivsurv_core.output.report import report

# What a report says of data that came from no known file.
UNSAVED_FRAME = Source(
    Path("data_frame.parquet"),
    ReadOptions(),
    digest="",
    notes=(
        info(
            "The data were a data frame in Python. To repeat the analysis from the settings in "
            "this report, first write that frame to “data_frame.parquet”."
        ),
    ),
)


@dataclass(eq=False)
class Context:
    """What stands beside a fit. Every view of that fit shares it, so the checks run once."""

    sample: Sample
    source: Source | None = None

    @cached_property
    def diagnosis(self) -> Diagnosis:
        return diagnose(self.sample)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(core.Result):
    """A fitted model: its answer in a sentence, its tables, its charts and its report.

    `fit` and `run_analysis` return one. In a notebook it shows its `summary`. A value that is not
    identified is NaN, and a note says why.

    Attributes
    ----------
    headline : str
        The answer in a sentence or two, as the app shows it.
    effect : Effect
        The headline's leading answer as data: its ``estimate``, ``lower`` and ``upper``, their
        ``scale`` and ``unit``, the ``null`` value that means no effect, the ``naive`` estimate,
        and the ``term``, ``group``, ``reference``, ``time`` and ``quantile`` it is taken at.
    effects : tuple of Effect
        The same for every treatment contrast. The first is `effect`.
    estimates : pandas.DataFrame
        ``term, method, quantile, estimate, std_error, lower, upper``, on the scale that `summary`
        names. ``method`` is ``"iv"``, ``"naive"`` or a named variant.
    curves : pandas.DataFrame
        ``curve, group, method, x, estimate, lower, upper, band_lower, band_upper``: pointwise
        intervals, then simultaneous bands.
    tests : pandas.DataFrame
        ``name, statistic, p_value, conclusion``.
    notes : tuple of Note
        Warnings first, those on the sample included.
    tables : mapping of str to pandas.DataFrame
        Further tables that are particular to the model.
    facts : mapping
        Single values that the model found or chose, such as its identified range.
    settings : mapping
        The covariate profile, start time or cause that the curves are drawn at; see `at`.
    sample, model, bootstrap
        What was fitted.

    See Also
    --------
    fit : Fit a model to a sample.

    Examples
    --------
    >>> import ivsurv_core as iv
    >>> table = iv.read_table("demo_datasets/job_training.csv")  # simulated
    >>> roles = iv.Roles("days", "found_job", "trained", ["offered"])
    >>> result = iv.fit(iv.make_sample(table.frame, roles), iv.CoxIV(), None)
    >>> result.headline
    '...multiplies the hazard by ...'
    >>> result.effect.scale, result.effect.estimate > result.effect.null
    ('hazard ratio', True)
    >>> list(result.estimates["method"])
    ['iv', 'naive']
    """

    _context: Context

    @property
    def headline(self) -> str:
        """The answer in a sentence or two, beside the naive one."""
        return presenter(self).headline(self)

    def at(self, settings: Settings | None = None, /, **more: Setting) -> "Result":
        """The same fit at another covariate profile, start time or cause, with no refit.

        Parameters
        ----------
        settings : mapping, optional
            New values by key. Use it for a column whose name cannot be a keyword.
        **more : float or str
            New values as keywords. The keys are those of ``result.settings``.

        Returns
        -------
        Result
            Drawn from the stored replicates. Settings that are not named stay as they are.

        Raises
        ------
        ModelError
            If the result has no such setting, or it cannot take that value.

        Examples
        --------
        >>> import ivsurv_core as iv
        >>> table = iv.read_table("demo_datasets/job_training.csv")  # simulated
        >>> roles = iv.Roles("days", "found_job", "trained", ["offered"], ["age"])
        >>> result = iv.fit(iv.make_sample(table.frame, roles), iv.ControlFunction(), None)
        >>> result.at(age=50).settings
        {'age': 50.0}
        """
        return with_context(super().at(settings, **more), self._context)

    def summary(self) -> View:
        """The headline, warnings, estimates and tests on one page.

        As in the app, the warnings include the cautions and problems that `diagnose` finds.

        Returns
        -------
        View
            Plain text when printed, and HTML in a notebook.

        Examples
        --------
        >>> import ivsurv_core as iv
        >>> table = iv.read_table("demo_datasets/job_training.csv")  # simulated
        >>> roles = iv.Roles("days", "found_job", "trained", ["offered"])
        >>> result = iv.fit(iv.make_sample(table.frame, roles), iv.CoxIV(), None)
        >>> print(result.summary())
        IV Cox regression
        =================
        ...
        Hazard ratios
        ...
        """
        findings = replace(findings_of(self, UNSAVED_FRAME), data_notes=())
        return result_view(self, findings.notes)

    def plot(self, chart: str | None = None) -> go.Figure:
        """Draw one of the charts of the app's Results page.

        Parameters
        ----------
        chart : str, optional
            The chart's name, such as ``"survival"``. By default, the model's leading chart. An
            unknown name gives an error that lists this result's charts.

        Returns
        -------
        plotly.graph_objects.Figure
            A notebook shows it. In a script, call its ``show`` or ``write_html``.

        Raises
        ------
        ModelError
            If the result has no such chart.

        Examples
        --------
        >>> import ivsurv_core as iv
        >>> table = iv.read_table("demo_datasets/job_training.csv")  # simulated
        >>> roles = iv.Roles("days", "found_job", "trained", ["offered"])
        >>> result = iv.fit(iv.make_sample(table.frame, roles), iv.CoxIV(), None)
        >>> figure = result.plot("survival")
        >>> figure.layout.title.text
        'Survival...'
        """
        charts = {each.key: each for each in presenter(self).charts(self)}
        if not charts:
            raise ModelError("This result has nothing to draw. Its notes say why.")
        key = next(iter(charts)) if chart is None else str(chart)
        if key not in charts:
            raise ModelError(
                f"This result has no chart {quoted(key)}. Choose from {named(charts, len(charts))}."
            )
        # The figure stands alone, so it needs a title, and the legend gives up its place to that.
        title = ": ".join(filter(None, [charts[key].title, charts[key].variant]))
        figure = draw(charts[key])
        return figure.update_layout(
            title={"text": literal(title), "x": 0, "xref": "paper"},
            legend={"yref": "container", "y": 0, "yanchor": "bottom"},
            margin={"t": 50},
            height=figure.layout.height + 50,
        )

    def counterfactual_times(self) -> pd.DataFrame:
        """Each subject's times under `TreatmentSwitching`'s estimate, as for extrapolation.

        They are recensored if there is a cutoff. They are rows of data, so no report holds them.
        An analysis of them must allow for psi being estimated.

        Returns
        -------
        pandas.DataFrame
            ``data_row`` (from 1), ``arm, time, event, time_on_treatment``, then ``untreated_time,
            untreated_event`` had nobody been treated, and ``unswitched_time, unswitched_event``
            had nobody switched.

        Raises
        ------
        ModelError
            If the result is of another model.

        Examples
        --------
        >>> import ivsurv_core as iv
        >>> table = iv.read_table("demo_datasets/crossover_trial.csv")  # simulated
        >>> roles = iv.Roles("days", "died", None, ["arm"], treatment_time="drug_start_day")
        >>> result = iv.fit(iv.make_sample(table.frame, roles), iv.TreatmentSwitching(), None)
        >>> len(result.counterfactual_times())
        1000
        """
        return counterfactual_times(self)

    def save_report(
        self, path: FilePath, data: FilePath | None = None, reading: ReadOptions | None = None
    ) -> None:
        """Write the app's report: one HTML file that works offline and holds no row of the data.

        Parameters
        ----------
        path : str or path-like
            A name that ends in ``.html``. A file of that name is replaced.
        data : str or path-like, optional
            The data file, for the report to name, with the notes on how it was read. It is
            checked as in `save_analysis`. A result of `run_analysis` knows its own.
        reading : ReadOptions, optional
            The options that `data` was read with.

        Raises
        ------
        AnalysisFileError
            If the file cannot be written, or `data` does not give the sample that was fitted.

        Examples
        --------
        >>> import ivsurv_core as iv
        >>> from pathlib import Path
        >>> table = iv.read_table("demo_datasets/job_training.csv")  # simulated
        >>> roles = iv.Roles("days", "found_job", "trained", ["offered"])
        >>> result = iv.fit(iv.make_sample(table.frame, roles), iv.CoxIV(), None)
        >>> result.save_report("report.html")
        >>> "IV Cox regression" in Path("report.html").read_text("utf-8")
        True
        """
        target = _with_suffix(path, "A report", (".html", ".htm"))
        source = self._source(data, reading) or UNSAVED_FRAME
        write_file(target, report(findings_of(self, source)).encode())

    def save_analysis(
        self, path: FilePath, data: FilePath | None = None, reading: ReadOptions | None = None
    ) -> None:
        """Write every choice behind this result, for the app, `run_analysis` or ``ivsurv run``.

        Parameters
        ----------
        path : str or path-like
            A name that ends in ``.toml``. A file of that name is replaced.
        data : str or path-like
            The data file. It is read again, and must give the sample that was fitted. It can be
            left out for a result of `run_analysis`, which knows its own.
        reading : ReadOptions, optional
            The options that `data` was read with.

        Raises
        ------
        AnalysisFileError
            If the file cannot be written, or `data` does not give the sample that was fitted, as
            when the frame was changed in Python.
        ReadError
            If `data` cannot be read.

        See Also
        --------
        run_analysis : Run what was saved.

        Examples
        --------
        >>> import ivsurv_core as iv
        >>> data = "demo_datasets/job_training.csv"  # simulated
        >>> roles = iv.Roles("days", "found_job", "trained", ["offered"])
        >>> result = iv.fit(iv.make_sample(iv.read_table(data).frame, roles), iv.CoxIV(), None)
        >>> result.save_analysis("analysis.toml", data)
        >>> iv.run_analysis("analysis.toml").estimates.equals(result.estimates)
        True
        """
        target = _with_suffix(path, "A saved analysis", (".toml",))
        source = self._source(data, reading)
        if source is None:
            raise AnalysisFileError(
                "A saved analysis names its data file. Give it, as in "
                "save_analysis('analysis.toml', data='trial.csv')."
            )
        analysis = replace(analysis_of(self, source), file=source.way_from(target.parent))
        write_file(target, dumps(analysis).encode())

    def __repr__(self) -> str:
        paragraphs = [Paragraph(self.headline, label=self.model.card.title)]
        paragraphs += warnings_in(self.notes)
        # A debugger calls this at every step, so it does not run the checks itself.
        paragraphs.append(Paragraph("summary() adds the tables and the diagnostics' warnings."))
        return "\n".join(map(str, paragraphs))

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def _source(self, data: FilePath | None, reading: ReadOptions | None) -> Source | None:
        known = self._context.source
        if data is None:
            if reading is not None:
                raise AnalysisFileError("reading= says how to read a file. Name it as data=.")
            return known
        return checked_source(self.sample, data, reading or (known.reading if known else None))


def with_context(result: core.Result, context: Context) -> Result:
    return Result(**fields_of(result), _context=context)


def analysis_of(result: core.Result, source: Source) -> Analysis:
    return Analysis(
        file=source.file.name,
        digest=source.digest,
        reading=source.reading,
        filters=filters_of(result.sample),
        roles=result.sample.roles,
        model=result.model,
        bootstrap=result.bootstrap,
        view=result.settings,
    )


def findings_of(result: Result, source: Source) -> Findings:
    return Findings(analysis_of(result, source), result, result._context.diagnosis, source.notes)


def _with_suffix(path: FilePath, what: str, suffixes: tuple[str, ...]) -> Path:
    """The check also keeps a slip of the arguments from writing over the data."""
    target = as_path(path, "path")
    if target.suffix.lower() not in suffixes:
        raise AnalysisFileError(
            f"{what} cannot be written as {quoted(target.name)}. Use a name that ends in "
            f"{suffixes[0]}."
        )
    return target
