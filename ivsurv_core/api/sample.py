"""The public `Sample`, which can show itself and remembers the filters that made it."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import pandas as pd

from ivsurv_core.api.summaries import sample_view
from ivsurv_core.data import build
from ivsurv_core.data import sample as core
from ivsurv_core.data.arrow import as_pandas
from ivsurv_core.data.filters import Filter
from ivsurv_core.data.roles import Roles, as_tuple


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Sample(core.Sample):
    """The validated rows of an analysis: one a subject, sorted by time, with nothing missing.

    Build one with `make_sample`. Printed, or in a notebook, it shows each column's role and a
    summary, the flow of rows and the notes. `len(sample)` is the number of rows.

    Attributes
    ----------
    roles : Roles
        The part that each column plays.
    filters : tuple of Filter
        The conditions that the rows met.
    flow : pandas.DataFrame
        The rows that each step removed, with the columns ``step, removed, remaining``.
    notes : tuple of Note
        Warnings and remarks on the data.

    See Also
    --------
    make_sample : Build a sample from a data frame.

    Examples
    --------
    >>> import ivsurv_core as iv
    >>> table = iv.read_table("demo_datasets/job_training.csv")  # simulated
    >>> roles = iv.Roles("days", "found_job", "trained", ["offered"])
    >>> iv.make_sample(table.frame, roles)
    Sample
    ======
    2,000 rows: ... events and ... censored.
    ...
    """

    filters: tuple[Filter, ...] = ()
    frame: pd.DataFrame  # that it was made from, for subgroups by a column with no role

    def __repr__(self) -> str:
        return repr(sample_view(self))

    def _repr_html_(self) -> str:
        return sample_view(self)._repr_html_()


def make_sample(frame: Any, roles: Roles, filters: Sequence[Filter] = ()) -> Sample:
    """Validate the rows that meet every filter, and drop those with a missing value.

    Parameters
    ----------
    frame : pandas.DataFrame, polars.DataFrame or pyarrow.Table
        One row a subject. It is left as it was. For a `Table`, pass its ``frame``.
    roles : Roles
        The part that each column plays. Only these columns can cause a row to be dropped.
    filters : sequence of Filter, optional
        Conditions that a row must all meet. By default every row is kept.

    Returns
    -------
    Sample
        Its ``flow`` and ``notes`` say what was dropped and why.

    Raises
    ------
    DataError
        If a column cannot play its role. The message names the column and the remedy.

    See Also
    --------
    read_table : Read a file into a data frame.
    diagnose : Check the sample's instrument.

    Examples
    --------
    >>> import ivsurv_core as iv
    >>> table = iv.read_table("demo_datasets/job_training.csv")  # simulated
    >>> roles = iv.Roles("days", "found_job", "trained", ["offered"], ["age"])
    >>> sample = iv.make_sample(table.frame, roles, [iv.Filter("age", ">=", 25)])
    >>> len(sample) == len(table.frame.query("age >= 25"))
    True
    """
    frame, filters = as_pandas(frame), as_tuple(filters)
    sample = build.make_sample(frame, roles, filters)
    # A shallow copy, so that sorting the frame later cannot put rows in the wrong subgroups.
    return Sample(**fields_of(sample), filters=filters, frame=frame.copy(deep=False))


def fields_of(instance: Any) -> dict[str, Any]:
    """A dataclass's fields by name. `dataclasses.asdict` would copy every array."""
    return {each.name: getattr(instance, each.name) for each in fields(instance) if each.init}
