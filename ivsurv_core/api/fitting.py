"""The public `fit`."""

import threading

from ivsurv_core.api.progress import reporting
from ivsurv_core.api.result import Context, Result, with_context
from ivsurv_core.data.sample import Sample
from ivsurv_core.inference.bootstrap import Bootstrap
from ivsurv_core.inference.replication import Progress
from ivsurv_core.models import fitting as core
from ivsurv_core.models.base import Model


def fit(
    sample: Sample,
    model: Model,
    bootstrap: Bootstrap | None = core.DEFAULT_BOOTSTRAP,
    *,
    progress: bool | Progress | None = None,
    cancel: threading.Event | None = None,
) -> Result:
    """Fit an instrumental-variable model, with bootstrap intervals and bands.

    Parameters
    ----------
    sample : Sample
        From `make_sample`.
    model : Model
        An instance, such as ``CoxIV()``. Its own docstring gives the estimand and the options.
    bootstrap : Bootstrap or None, default Bootstrap()
        How to resample. None gives point estimates only.
    progress : bool or callable, optional
        True shows a progress bar on standard error. A function is called with the number of
        replicates done and their total. By default nothing is shown.
    cancel : threading.Event, optional
        Set it from another thread to stop the bootstrap.

    Returns
    -------
    Result
        The IV answer beside the naive one. Remarks come back in its ``notes`` and its
        ``summary()``, never as Python warnings.

    Raises
    ------
    ModelError
        If the model does not apply to the sample, or the instrument is unrelated to the treatment.
    CancelledError
        If `cancel` was set.

    See Also
    --------
    advise : Choose a model.
    run_analysis : Fit a saved analysis.

    Notes
    -----
    A weak instrument gets a warning. If the first stage is not significant at 5%, an effect of
    any size fits the data, so the IV intervals and tests are withheld. The result's
    ``robust_set`` holds at any strength, and its headline then goes by that.

    Examples
    --------
    >>> import ivsurv_core as iv
    >>> table = iv.read_table("demo_datasets/job_training.csv")  # simulated
    >>> roles = iv.Roles("days", "found_job", "trained", ["offered"])
    >>> sample = iv.make_sample(table.frame, roles)
    >>> result = iv.fit(sample, iv.QuantileIV(quantiles=[0.5]), iv.Bootstrap(200), progress=True)
    >>> result
    IV quantile regression: ... shortens the median ...
    """
    with reporting(progress) as advance:
        result = core.fit(sample, model, bootstrap, progress=advance, cancel=cancel)
    return with_context(result, Context(sample))
