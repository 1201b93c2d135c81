import gc
import runpy
import threading
import weakref
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import ivsurv_core as iv
from ivsurv_core.analysis.saved import dumps, loads
from ivsurv_core.cli import main
from ivsurv_core.models.catalogue import MODELS
from ivsurv_core.output.script import script
from ivsurv_core.simulation.gallery import DEMOS
from ivsurv_core.ui import draft as drafts
from ivsurv_core.ui.dataset import Source
from ivsurv_core.ui.jobs import LONG, Job
from ivsurv_core.ui.sessions import STOP_JOBS_AFTER, Sessions
from ivsurv_core.ui.workspace import Workspace
from tests.trial import ROLES, said, trial


def source_of(frame, name="data.csv"):
    return Source(name, frame.to_csv(index=False).encode())


def finished(workspace):
    run = workspace.runs[workspace.choices["result"]]
    assert run.point.wait(120)
    assert all(job.wait(120) and job.error is None for job in run.jobs)
    return run


@pytest.fixture
def workspace():
    workspace = Workspace(options={"replicates": 16})
    workspace.load(source_of(trial(300)))
    return workspace


@pytest.mark.parametrize("kind", MODELS)
def test_app_saved_analysis_script_and_command_line_agree(kind, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    demo = next(demo for demo in DEMOS if isinstance(demo.model, kind))
    frame = replace(demo, rows=demo.rows // 2).draw()
    source = source_of(frame.assign(keep=frame.index % 10))
    app = Workspace(options={"replicates": 16, "seed": 5})
    app.open_example(source, demo.design.roles, demo.model)
    app.draft = drafts.draft_of(demo.design.roles, [iv.Filter("keep", ">", 0)], app.dataset)
    app.fit(kind)
    run = finished(app)
    for control in run.result.fitted.controls:
        run.view[control.key] = control.choices[-1] if control.choices else control.default + 1
    shown = run.result
    analysis = run.findings(shown).analysis

    later = Workspace()
    later.open_analysis(loads(dumps(analysis).encode()))
    later.load(source)
    restored = finished(later)
    assert restored.findings(restored.result).analysis == analysis

    Path(source.name).write_bytes(source.content)
    Path("analysis.toml").write_text(dumps(analysis), encoding="utf-8")
    Path("analysis.py").write_text(script(analysis), encoding="utf-8")
    scripted = runpy.run_path("analysis.py")["result"]
    assert main(["run", "analysis.toml", "--out", "out", "--quiet"]) == 0
    assert shown.estimates["lower"].notna().any()
    for table in ("estimates", "curves", "tests"):
        expected = getattr(shown, table)
        for other in (restored.result, scripted):
            assert_frame_equal(getattr(other, table), expected, check_exact=True)
        if len(expected):
            written = pd.read_csv(f"out/{table}.csv", float_precision="round_trip")
            numbers = expected.select_dtypes("number")
            assert_frame_equal(written[numbers.columns], numbers, check_exact=True)


def test_a_result_goes_stale_with_its_inputs_and_nothing_is_fitted_twice(workspace):
    workspace.fit(iv.QuantileIV)
    run, selection = finished(workspace), workspace.selection()
    workspace.fit(iv.QuantileIV)
    assert workspace.runs["quantile"] is run
    assert workspace.selection() is selection
    for store, key, value in [
        (workspace.draft, "covariates", ["age"]),
        (workspace.options, "seed", 2),
        (workspace.options, ("quantile", "quantiles"), "0.5"),
    ]:
        store[key] = value
        assert workspace.is_stale(run)
        del store[key]
        assert not workspace.is_stale(run)


@pytest.mark.parametrize("content", [b"", b"PK\x03\x04 cut short"])
def test_a_bad_file_leaves_the_data_and_choices_in_place(workspace, content):
    dataset, roles = workspace.dataset, workspace.selection().roles
    workspace.load(Source("bad.xlsx", content))
    assert workspace.refusal is not None
    assert workspace.dataset is dataset
    assert workspace.selection().roles == roles


def test_a_corrected_file_keeps_the_choices(workspace):
    workspace.draft["covariates"] = ["age"]
    workspace.load(source_of(trial(400)))
    assert workspace.selection().roles.covariates == ("age",)


def test_one_and_two_are_never_guessed(workspace):
    workspace.load(source_of(trial(300).eval("event = event + 1")))
    with pytest.raises(iv.IvsurvError, match="“event” has 2 values"):
        workspace.selection()


def test_a_saved_analysis_says_when_the_data_differ(workspace):
    workspace.fit(iv.QuantileIV)
    run = finished(workspace)
    workspace.load(source_of(trial(400)))
    workspace.open_analysis(run.findings(run.result).analysis)
    assert "The data differ" in said(workspace.messages)
    assert len(finished(workspace).result.sample) == 400


def test_every_role_survives_the_variables_page(workspace):
    roles = replace(
        ROLES, event_values=[0], reference={"treated": 1}, cuts={"age": [30.0, 47.5]},
        categorical=["offered"], numeric=["days"], time_unit="nights",
    )  # fmt: skip
    filters = (
        iv.Filter("age", "in", [30, 31]),
        iv.Filter("days", "<", 90.5),
        iv.Filter("age", "is missing"),
    )
    draft = drafts.draft_of(roles, filters, workspace.dataset)
    assert (drafts.roles_of(draft, workspace.dataset), drafts.filters_of(draft)) == (roles, filters)


def test_a_closed_tab_loses_its_job_and_then_its_data(workspace):
    workspace.options["replicates"] = 100_000
    workspace.fit(iv.QuantileIV)
    assert workspace.runs["quantile"].point.wait(120)
    bands, source = workspace.runs["quantile"].bands, weakref.ref(workspace.dataset.source)
    checks = workspace.runs["quantile"].checks
    sessions = Sessions()
    sessions.seen("tab", workspace, now=0)
    sessions.sweep(lambda _: True, now=500, keep_for=120)
    sessions.sweep(lambda _: False, now=501, keep_for=120)
    assert not bands.stop.is_set()
    sessions.sweep(lambda _: False, now=501 + STOP_JOBS_AFTER, keep_for=120)
    assert bands.wait(30)
    assert checks.wait(30)
    assert bands.outcome is None
    assert sessions.sweep(lambda _: False, now=700, keep_for=120) == ["tab"]
    gc.collect()
    assert source() is None


def test_jobs_queue_on_a_bounded_pool():
    gate, started = threading.Event(), threading.Semaphore(0)

    def work(job):
        started.release()
        return gate.wait(60)

    jobs = [Job(LONG, work) for _ in range(5)]
    assert started.acquire(timeout=60)
    assert started.acquire(timeout=60)
    assert sum(job.is_queued for job in jobs) == 3
    jobs[-1].cancel()
    gate.set()
    assert [job.wait(60) and job.outcome for job in jobs] == [True] * 4 + [None]


def test_codes_for_missing_values_come_along_with_the_roles(workspace):
    frame = trial(300).assign(age=lambda f: f.age.mask(f.index < 20, -99))
    workspace.load(source_of(frame), iv.ReadOptions(missing=["-99"]))
    workspace.draft["covariates"] = ["age"]
    workspace.load(source_of(pd.DataFrame({"a": [1, 2], "b": [3, 4]}), "wrong.csv"))
    workspace.load(source_of(frame, "update.csv"))
    assert len(workspace.selection().sample) == 280
    assert "codes for missing values were kept" in said(workspace.messages)


def test_trying_a_reading_option_loses_no_choice(workspace):
    workspace.draft["covariates"] = ["age"]
    source, roles = workspace.dataset.source, workspace.selection().roles
    for row in (2, 3, 1):
        workspace.load(source, iv.ReadOptions(header_row=row))
    assert workspace.selection().roles == roles


def test_a_saved_analysis_outlasts_a_wrong_file_and_names_a_bad_view(workspace):
    workspace.draft["covariates"] = ["age"]
    workspace.fit(iv.QuantileIV)
    run = finished(workspace)
    later = Workspace()
    later.open_analysis(replace(run.findings(run.result).analysis, view={"age": 50, "agee": 1}))
    later.load(source_of(pd.DataFrame({"a": [1, 2], "b": [3, 4]}), "wrong.csv"))
    later.load(source_of(trial(300)))
    run = finished(later)
    assert run.result.settings == {"age": 50}
    assert "no setting “agee”" in said(run.findings(run.result).notes)


def test_a_profile_left_at_its_default_follows_the_sample(workspace):
    workspace.draft["covariates"] = ["age"]
    workspace.fit(iv.QuantileIV)
    run = finished(workspace)
    run.view.update(run.result.settings)
    workspace.draft = drafts.draft_of(ROLES, [iv.Filter("age", ">", 45)], workspace.dataset)
    workspace.fit(iv.QuantileIV)
    assert finished(workspace).result.settings["age"] > 45
