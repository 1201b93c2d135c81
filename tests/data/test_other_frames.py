"""Frames of other libraries, and of other pandas types, give the sample that plain ones give."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import ivsurv_core as iv
from tests.trial import ROLES, trial

DATED = replace(ROLES, time="left", entry="entered", covariates=["age", "site"])


def dated_trial():
    frame = trial(80).assign(entered=pd.Timestamp("2020-01-01"))
    frame["left"] = frame.entered + pd.to_timedelta(np.ceil(frame.days), "D")
    frame["site"] = np.resize(np.array(["south", "north", "east", None], dtype=object), 80)
    return frame.assign(treated=frame.treated == 1, days=pd.to_timedelta(frame.days, "D"))


def from_polars(frame):
    polars = pytest.importorskip("polars")
    return polars.from_pandas(frame).cast({"entered": polars.Date})


def with_polars_categories(frame):
    return from_polars(frame).cast({"site": pytest.importorskip("polars").Categorical})


@pytest.mark.parametrize("roles", [ROLES, DATED], ids=["durations", "dates"])
@pytest.mark.parametrize(
    "convert",
    [
        pa.Table.from_pandas,
        pa.RecordBatch.from_pandas,
        from_polars,
        with_polars_categories,
        pd.DataFrame.convert_dtypes,
        lambda frame: pa.Table.from_pandas(frame).to_pandas(types_mapper=pd.ArrowDtype),
    ],
)
def test_same_sample(convert, roles):
    frame = dated_trial()
    sample, expected = iv.make_sample(convert(frame), roles), iv.make_sample(frame, roles)
    assert sample.time == pytest.approx(expected.time)
    assert (sample.event == expected.event).all()
    for role in ("treatments", "instruments", "covariates"):
        for found, wanted in zip(getattr(sample, role), getattr(expected, role), strict=True):
            assert (found.terms, found.values.tolist()) == (wanted.terms, wanted.values.tolist())


@pytest.mark.parametrize("given", [{"days": [1]}, pa.chunked_array([[1, 2]])])
def test_what_is_not_a_frame_is_refused(given):
    with pytest.raises(iv.IvsurvError, match="make_sample takes a"):
        iv.make_sample(given, ROLES)
