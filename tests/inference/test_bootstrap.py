import threading
from dataclasses import replace

import joblib
import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import ivsurv_core as iv
from ivsurv_core.inference.bootstrap import resampled_stack
from ivsurv_core.inference.replication import replicate
from tests.trial import ROLES, trial

MEDIAN = iv.QuantileIV(quantiles=[0.5])


def test_a_replicate_depends_on_its_seed_and_number_alone():
    def task(random):
        return random.random()

    assert replicate(task, 30, 4, workers=1) == replicate(task, 50, 4, workers=3)[:30]
    assert replicate(task, 5, 4) != replicate(task, 5, 5)


def test_workers_and_row_order_change_no_number():
    frame = trial()
    first = iv.fit(iv.make_sample(frame, ROLES), MEDIAN, iv.Bootstrap(100, workers=1))
    shuffled = iv.make_sample(frame.sample(frac=1, random_state=1), ROLES)
    second = iv.fit(shuffled, MEDIAN, iv.Bootstrap(100, workers=2))
    assert_frame_equal(first.estimates, second.estimates, check_exact=True)


# Python warns of any fork in a process with threads, and the test runner has some.
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_the_multiprocessing_backend_gives_the_same_numbers_with_progress_and_cancel():
    sample, seen, cancel = iv.make_sample(trial(), ROLES), [], threading.Event()
    bootstrap = iv.Bootstrap(300, workers=2)  # a round is two batches of 63 for each worker
    threads = iv.fit(sample, MEDIAN, bootstrap)
    with joblib.parallel_config("multiprocessing"):
        processes = iv.fit(sample, MEDIAN, bootstrap, progress=lambda done, _: seen.append(done))
        with pytest.raises(iv.CancelledError, match="after 252 of 300"):
            iv.fit(sample, MEDIAN, bootstrap, progress=lambda *_: cancel.set(), cancel=cancel)
    assert_frame_equal(threads.estimates, processes.estimates, check_exact=True)
    assert seen[0] < seen[-1] == 300


def test_clusters_are_drawn_whole_and_survey_weights_multiply():
    clusters, survey = np.repeat(np.arange(20), 3), np.tile([1.0, 2.0, 5.0], 20)
    counts = (resampled_stack(survey, clusters, [np.random.default_rng(0)])[0] / survey).reshape(
        20, 3
    )
    assert (counts == counts[:, :1]).all()
    assert counts[:, 0].sum() == 20


def test_copies_within_a_cluster_do_not_shrink_the_interval():
    frame = trial(400).assign(family=range(400))
    copies = frame.loc[frame.index.repeat(5)]

    def error(data, roles):
        return iv.fit(iv.make_sample(data, roles), MEDIAN, iv.Bootstrap(200)).estimates.std_error[0]

    assert error(copies, replace(ROLES, cluster="family")) == pytest.approx(
        error(frame, ROLES), 0.1
    )
    assert error(copies, ROLES) < 0.7 * error(frame, ROLES)


def test_progress_reaches_the_total_and_cancel_stops_early():
    sample, seen, cancel = iv.make_sample(trial(), ROLES), [], threading.Event()
    iv.fit(sample, MEDIAN, iv.Bootstrap(30), progress=lambda *counts: seen.append(counts))
    assert seen == sorted(seen)
    assert seen[-1] == (30, 30)

    def stop(done, total):
        seen.append(done)
        cancel.set()

    with pytest.raises(iv.CancelledError):
        iv.fit(sample, MEDIAN, iv.Bootstrap(100_000, workers=2), progress=stop, cancel=cancel)
    assert seen[-1] < 50_000


@pytest.mark.parametrize(
    "options", [{"replicates": 0}, {"replicates": 9.5}, {"seed": -1}, {"level": 95}, {"workers": 0}]
)
def test_bad_settings_are_refused(options):
    with pytest.raises(iv.IvsurvError, match="Use "):
        iv.Bootstrap(**options)
