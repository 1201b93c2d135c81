"""The public `sensitivity` and `subgroups`."""

import threading
from collections.abc import Iterable
from dataclasses import dataclass

import plotly.graph_objects as go

from ivsurv_core.analysis import sensitivity as core_sensitivity
from ivsurv_core.analysis import subgroups as core_subgroups
from ivsurv_core.api.figure import titled_figure
from ivsurv_core.api.progress import reporting
from ivsurv_core.api.sample import Sample, fields_of
from ivsurv_core.api.summaries import supplement_view
from ivsurv_core.errors import ModelError
from ivsurv_core.inference.replication import Progress
from ivsurv_core.models.result import Result
from ivsurv_core.output import supplements
from ivsurv_core.output.card import Supplement


class _Shown:
    """Printed, or in a notebook, it gives its finding and its tables."""

    def _supplement(self) -> Supplement:
        raise NotImplementedError

    @property
    def headline(self) -> str:
        """The finding in a sentence or two."""
        return self._supplement().sentences[0]

    def plot(self) -> go.Figure:
        """The chart that the app shows."""
        if (chart := self._supplement().chart) is None:
            raise ModelError("No group could be fitted, so there is nothing to draw.")
        return titled_figure(chart)

    def __repr__(self) -> str:
        return repr(supplement_view(self._supplement()))

    def _repr_html_(self) -> str:
        return supplement_view(self._supplement())._repr_html_()


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity(_Shown, core_sensitivity.Sensitivity):
    """What `sensitivity` returns."""

    def _supplement(self) -> Supplement:
        return supplements.of_sensitivity(self)


@dataclass(frozen=True, eq=False, repr=False)
class Subgroups(_Shown, core_subgroups.Subgroups):
    """What `subgroups` returns."""

    def _supplement(self) -> Supplement:
        return supplements.of_subgroups(self)


def sensitivity(
    result: Result,
    deltas: Iterable[float] | None = None,
    *,
    progress: bool | Progress | None = None,
    cancel: threading.Event | None = None,
) -> Sensitivity:
    """How large a direct effect of the instrument would overturn the conclusion?

    Suppose that the instrument itself multiplies the duration by ``exp(delta)``, against the
    exclusion restriction. That is undone on every time in each row, and the model is refitted
    with the same bootstrap replicates.

    Parameters
    ----------
    result : Result
        From `fit`, with any model.
    deltas : sequence of float, optional
        Direct effects to try. They are of a binary instrument's second level, of one standard
        deviation of a numeric one, of the arm that offers the treatment if each has an arm, and
        otherwise of one standard deviation of the treatment that the instruments predict.
        To an outcome that is no duration, a delta is added. By default
        they run from 0 to just past the intention-to-treat effect.
    progress : bool or callable, optional
        As in `fit`.
    cancel : threading.Event, optional
        As in `fit`.

    Returns
    -------
    Sensitivity
        ``table`` has ``delta, estimate, lower, upper``, on the scale of ``result.effect``.
        ``tipping_point`` is the delta nearest to 0 at which the interval holds no effect: 0 if it
        does already, and NaN if it does at none of the deltas or there is no bootstrap.
        ``null_point`` is the delta at which the estimate is no effect, and ``intention_to_treat``
        the instrument's whole effect as a delta. There are also ``headline``, ``notes`` and
        ``plot()``.

    Raises
    ------
    ModelError
        If the result identifies no effect, or the deltas are not finite numbers.
    CancelledError
        If `cancel` was set.

    See Also
    --------
    Result.including : Put it in the report and the saved analysis.

    References
    ----------
    Conley, T. G., Hansen, C. B. and Rossi, P. E. (2012). Plausibly exogenous. Review of Economics
    and Statistics 94(1), 260-272.

    Examples
    --------
    >>> import ivsurv_core as iv
    >>> table = iv.read_table("demo_datasets/job_training.csv")  # simulated
    >>> sample = iv.make_sample(table.frame, iv.Roles("days", "found_job", "trained", ["offered"]))
    >>> result = iv.fit(sample, iv.QuantileIV([0.5]), iv.Bootstrap(100))
    >>> found = iv.sensitivity(result)
    >>> found.headline
    'The finding is overturned if “offered” = 1 directly shortens “days” by ...'
    >>> found.intention_to_treat < found.tipping_point < 0
    True
    """
    _check(result, "sensitivity")
    with reporting(progress) as advance:
        found = core_sensitivity.sensitivity(result, deltas, progress=advance, cancel=cancel)
    return Sensitivity(**fields_of(found))


def subgroups(
    result: Result,
    by: str,
    *,
    progress: bool | Progress | None = None,
    cancel: threading.Event | None = None,
) -> Subgroups:
    """Refit a result's model within each group of a column, and test that the effects are equal.

    Every group's effect is taken at the same quantile, time or change of dose.

    Parameters
    ----------
    result : Result
        From `fit`, with any model.
    by : str
        Any column of the data that was fixed before the instrument was assigned. It need not be a
        covariate. A number with over ten values is cut into thirds.
    progress : bool or callable, optional
        As in `fit`.
    cancel : threading.Event, optional
        As in `fit`.

    Returns
    -------
    Subgroups
        ``table`` has ``group, estimate, lower, upper``, on the scale of ``result.effect``, then
        ``rows, events, first_stage, first_stage_f`` and a ``remark``, which says why a group
        cannot be fitted. ``tests`` has Cochran's Q. There are also ``headline``, ``notes`` and
        ``plot()``, a forest plot.

    Raises
    ------
    DataError
        If there is no such column, it has one value or over 20 categories, or it is the outcome,
        the treatment or the instrument.
    CancelledError
        If `cancel` was set.

    See Also
    --------
    Result.including : Put it in the report and the saved analysis.

    Examples
    --------
    >>> import ivsurv_core as iv
    >>> table = iv.read_table("demo_datasets/job_training.csv")  # simulated
    >>> sample = iv.make_sample(table.frame, iv.Roles("days", "found_job", "trained", ["offered"]))
    >>> result = iv.fit(sample, iv.QuantileIV([0.5]), iv.Bootstrap(100))
    >>> found = iv.subgroups(result, by="age")
    >>> int(found.table["rows"].sum()), list(found.tests["name"])
    (2000, ['Equal effects in every group'])
    """
    _check(result, "subgroups")
    if not isinstance(result.sample, Sample):
        raise ModelError("subgroups needs the result of a sample from make_sample(frame, roles).")
    with reporting(progress) as advance:
        found = core_subgroups.subgroups(
            result, result.sample.frame, by, progress=advance, cancel=cancel
        )
    return Subgroups(**fields_of(found))


def _check(result: object, function: str) -> None:
    if not isinstance(result, Result):
        raise ModelError(f"{function} takes a result. Make one with fit(sample, model).")
