from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import ivsurv_core as iv
from tests.trial import ROLES, said, trial


def spoiled(column, values):
    frame = trial(200).astype({column: object})
    frame.loc[: len(values) - 1, column] = values
    return frame.infer_objects()


@pytest.mark.parametrize(
    ("frame", "changes", "message"),
    [
        (spoiled("days", [-1, -2, -3]), {}, "“days” has 3 negative values.*Correct"),
        (spoiled("days", [np.inf] * 2), {}, "“days” has 2 infinite values.*Correct"),
        (spoiled("days", ["soon", "?"]), {}, "“days” has 2 cells.*“soon”.*row 1.*Correct"),
        (spoiled("age", ["unknown"]), {}, "“age” has 1 cell.*“unknown”.*categorical"),
        (trial(200).eval("event = event + 1"), {}, "“event” is not coded 0/1.*rows.*Say which"),
        (trial(200).assign(event=0), {}, "“event” shows no events: 0 of 200.*Check"),
        (trial(200).assign(age=40), {}, "“age” is constant.*200 rows.*Choose"),
        (trial(200).assign(offered="yes"), {}, "“offered” is constant"),
        (
            trial(200).eval("months = 12 * age + 3"),
            {"covariates": ["age", "months"]},
            "“months” is collinear with “age”.*200 rows.*Remove",
        ),
        (trial(200).eval("age = offered"), {}, "“age” fixes the instrument “offered”.*Do not drop"),
        (trial(200), {"covariates": ["offered"]}, "“offered” has 2 roles.*Keep"),
        (trial(200), {"covariates": ["days"]}, "“days” has 2 roles"),
        (trial(200), {"treatment": ["treated", "age"], "covariates": []}, "2 effects.*1 contrast"),
        (trial(200).head(6), {}, "Too few rows: 6"),
        (trial(200), {"time": "day"}, "no column “day”. Did you mean “days”"),
        (trial(200), {"instruments": []}, "No instrument"),
        (trial(200), {"reference": "placebo"}, "“placebo” is in 0 rows of “treated”"),
        (trial(200), {"event_values": [1], "competing_values": [2]}, "no events of the cause “2”"),
        (trial(200), {"event_values": [1], "competing_values": [1]}, "both the event"),
        (trial(200).assign(w=-1), {"weight": "w"}, "“w” has 200 negative"),
        (trial(200).eval("site = offered"), {"cluster": "site"}, "only 2 clusters"),
        (trial(200), {"cuts": {"age": [5]}}, "0 rows in “under 5”"),
        (trial(200).assign(days="2020-01-31"), {}, "200 dates.*entry"),
    ],
)
def test_bad_input_is_named_with_its_count_and_remedy(frame, changes, message):
    with pytest.raises(iv.IvsurvError, match=message):
        iv.make_sample(frame, replace(ROLES, **changes))


def test_missing_values_are_dropped_and_counted_by_column():
    frame = trial(200).assign(unused=np.nan)
    frame.loc[:4, "age"], frame.loc[3:5, "days"] = np.nan, np.nan
    before = frame.copy()
    sample = iv.make_sample(frame, ROLES)
    assert len(sample) == 194
    assert "6 of 200 rows for missing values: “days” in 3 and “age” in 5" in said(sample.notes)
    assert sample.flow["removed"].sum() == 6
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.parametrize(
    ("no", "yes", "event_values"),
    [
        (["no", "No ", "NO"], ["yes", " Yes", "YES"], ["yes"]),
        (["FALSE", "false"], ["TRUE", "True"], None),
        ([False], [True], None),
        (["Alive", "alive"], ["DEAD", "dead"], ["Dead"]),
        ([1], [2], [2]),
        (["1", "1.0"], ["2", " 2"], [2]),
        ([1], [0], [0]),  # a column that means "censored"
    ],
)
def test_values_as_they_are_typed_give_the_same_sample(no, yes, event_values):
    frame = trial(200)
    typed = frame.copy()
    for column in ("event", "treated"):
        typed[column] = [(yes if v else no)[i % len(no)] for i, v in enumerate(frame[column])]
    sample = iv.make_sample(typed, replace(ROLES, event_values=event_values, reference=no[0]))
    clean = iv.make_sample(frame, ROLES)
    assert (sample.event == clean.event).all()
    assert (sample.treatments[0].values == clean.treatments[0].values).all()


def test_terms_and_reference_levels():
    frame = trial(300)
    frame["arm"] = np.where(frame.treated == 0, "None", np.where(frame.age > 40, "B", "A"))
    frame["group"] = frame.offered * (1 + (frame.age > 40))
    sample = iv.make_sample(frame, iv.Roles("days", "event", "arm", ["group"], ["age"]))
    assert sample.treatments[0].levels == ("None", "A", "B")
    assert sample.treatments[0].terms == ("arm=A", "arm=B")
    assert sample.instruments[0].terms == ("group=1", "group=2")
    assert iv.make_sample(frame, ROLES).treatments[0].terms == ("treated",)
    assert iv.make_sample(frame, replace(ROLES, reference=1)).treatments[0].terms == ("treated=0",)


def test_value_labels_name_the_levels():
    frame = trial(200)
    frame.attrs["value_labels"] = {"treated": {0: "usual care", 1: "drug"}}
    sample = iv.make_sample(frame, ROLES, [iv.Filter("age", ">", 25)])
    assert sample.treatments[0].levels == ("usual care", "drug")


def test_cuts_make_groups_closed_on_the_left():
    frame = trial(200)
    age = iv.make_sample(frame, replace(ROLES, cuts={"age": [45, 30]})).covariates[0]
    assert age.levels == ("under 30", "30 to under 45", "45 or more")
    assert (age.codes == 1).sum() == frame.age.between(30, 44).sum()


def test_a_column_declared_numeric_loses_its_words_with_a_note():
    sample = iv.make_sample(spoiled("age", ["old", "old"]), replace(ROLES, numeric=["age"]))
    assert len(sample) == 198
    assert "“old”" in said(sample.notes)


def test_filters_apply_in_turn_and_a_missing_cell_meets_none():
    frame = trial(400).assign(site=np.resize(["North", "south ", "South", None], 400))
    filters = [iv.Filter("site", "!=", "north"), iv.Filter("age", ">=", 30)]
    sample = iv.make_sample(frame, ROLES, filters)
    expected = (frame.index % 4).isin([1, 2]) & (frame.age >= 30)
    assert sample.flow["remaining"].tolist() == [400, 200, expected.sum(), expected.sum()]
    with pytest.raises(iv.IvsurvError, match="compares numbers"):
        iv.make_sample(frame, ROLES, [iv.Filter("site", ">", 1)])


def test_durations_from_dates():
    frame = trial(200).round().astype(int)
    entry = pd.Timestamp("2020-01-01") + pd.to_timedelta(frame.index, "D")
    dated = frame.assign(
        entry=entry.strftime("%d/%m/%Y"),
        days=(entry + pd.to_timedelta(frame.days, "D")).dt.strftime("%d %b %Y"),
    )
    sample = iv.make_sample(dated, replace(ROLES, entry="entry", time_unit="weeks"))
    assert sample.time * 7 == pytest.approx(np.sort(frame.days))
    swappable = frame.assign(
        entry="01/02/2020", days=[f"0{1 + i % 9}/03/2021" for i in frame.index]
    )
    with pytest.raises(iv.IvsurvError, match="month"):
        iv.make_sample(swappable, replace(ROLES, entry="entry"))
    settled = iv.make_sample(swappable, replace(ROLES, entry="entry", date_order="day-first"))
    assert settled.time.min() == 394


def test_long_format_and_a_column_named_censored_are_pointed_out():
    frame = trial(200).assign(patient_id=np.arange(200) // 2).rename(columns={"event": "censored"})
    notes = said(iv.make_sample(frame, replace(ROLES, event="censored")).notes)
    assert "“patient_id” repeats in 100 rows" in notes
    assert "may mean censored" in notes


def test_any_real_outcome_is_allowed_without_censoring_but_is_no_duration():
    sample = iv.make_sample(trial(200).eval("days = days - 50"), replace(ROLES, event=None))
    with pytest.raises(iv.IvsurvError, match="negative values, so it is not a duration"):
        iv.fit(sample, iv.QuantileIV())


def test_weights_that_a_few_rows_dominate_are_warned_of_or_refused():
    def with_heavy_rows(count):
        frame = trial().assign(w=np.where(np.arange(600) < count, 1e6, 1.0))
        return iv.make_sample(frame, replace(ROLES, weight="w"))

    assert not with_heavy_rows(100).notes
    assert "600 rows count as only 20.0" in said(with_heavy_rows(20).notes)
    with pytest.raises(iv.IvsurvError, match=r"count as only 3\.0, too few"):
        with_heavy_rows(3)
