from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special

import ivsurv_core as iv
from ivsurv_core.adjustment.balancing import Balancing
from ivsurv_core.adjustment.stage import Adjustment
from ivsurv_core.inference.bootstrap import resampled_stack
from tests.studies import MODELS, Population, effect, log_time_ratio, sample_of, warned


def confounded(rows, seed=0):
    people = Population(rows, seed)
    x, site = people.normal(), people.random.choice(list("abcd"), rows)
    z = people.coin(special.expit(0.8 * x + (site == "a")))
    return people.frame(z, log_risk=0.5 * x, x=x.round(3), site=site)


def test_the_weights_are_the_least_entropy_ones_that_balance():
    sample = sample_of(confounded(150))
    arms, columns = sample.instruments[0].codes, sample.covariates[1].columns()
    columns = np.column_stack([columns, np.tanh(sample.covariates[0].values).round()])
    terms = [sample.covariates[1], replace(sample.covariates[0], values=columns[:, -1])]
    found = Balancing(sample, arms, terms, np.ones(150, dtype=bool)).point[arms == 1]
    own = np.column_stack([np.ones(150), columns])
    equal = optimize.LinearConstraint(own[arms == 1].T, own.mean(axis=0), own.mean(axis=0))
    primal = optimize.minimize(
        lambda shares: special.xlogy(shares, shares).sum(),
        np.full(len(found), 1 / len(found)),
        bounds=optimize.Bounds(1e-6, 1),
        constraints=equal,
        options={"ftol": 1e-12},
    )
    assert found / found.sum() == pytest.approx(primal.x, rel=0.01)


@settings(max_examples=10)
@given(st.integers(0, 1000))
def test_each_replicate_is_balanced_afresh(seed):
    sample = sample_of(confounded(600, seed))
    groups = Adjustment.of(sample).groups()
    drawn = resampled_stack(sample.weights, None, [np.random.default_rng(seed)])[0] * groups.kept
    weights, sites = groups.weights(drawn), sample.covariates[1].columns()
    for arm in (0, 1):
        means = np.average(sites, axis=0, weights=weights * (groups.arms.codes == arm))
        assert means == pytest.approx(np.average(sites, axis=0, weights=drawn), abs=2e-3)


@settings(max_examples=3)
@given(st.integers(0, 1000))
def test_order_labels_units_and_repeats_change_nothing(seed):
    frame = confounded(500, seed).assign(w=np.resize([1, 2], 500))
    repeated = sample_of(frame.loc[frame.index.repeat(frame["w"])].drop(columns="w"))
    changed = frame.sample(frac=1, random_state=0).assign(
        x=lambda f: 7 - f["x"] * -1000, site=lambda f: f["site"].replace({"a": "z"})
    )
    for model in (iv.CoxIV(), iv.ComplierDistributions()):
        found = effect(iv.fit(sample_of(changed, weight="w"), model, None))
        assert found == pytest.approx(effect(iv.fit(repeated, model, None)), abs=1e-4)


def u_shaped(people):
    x = people.random.uniform(-1, 1, people.rows)
    return np.where(abs(x) < 0.5, 0.75, 0.25), 1.5 * x**2, {"x": x}


def crossed_strata(people):
    a, b = people.coin(), people.coin()
    return np.where(a == b, 0.75, 0.25), 0.8 * (a != b), {"a": a, "b": b}


def numbered_sites(people):
    site, risk = people.random.integers(30, size=people.rows), np.sin(np.arange(30) ** 2)
    return 0.5 - 0.35 * risk[site], 0.6 * risk[site], {"site": site}


@pytest.mark.parametrize("design", [u_shaped, crossed_strata, numbered_sites])
def test_every_model_is_right_whatever_shape_the_assignment_has(design):
    people = Population(20_000)
    chance, log_risk, columns = design(people)
    sample = sample_of(people.frame(people.coin(chance), log_risk=log_risk, **columns))
    for kind in MODELS:
        assert log_time_ratio(sample, kind) == pytest.approx(0.5, abs=0.1), kind
    off = iv.fit(sample, iv.CoxIV(balance=False), None)
    assert abs(effect(off) + 0.5) > 0.1


def test_a_dose_is_adjusted_for_a_curved_confounder():
    people = Population(10_000)
    x = people.normal()
    z = x**2 + people.normal()
    dose, people.rank = z + people.wish, people.random.exponential(size=people.rows)
    sample = sample_of(people.frame(z, dose, 0.4 * x**2 + 0.5 * people.wish, x=x))
    assert effect(iv.fit(sample, iv.ControlFunction(), None)) == pytest.approx(-0.5, abs=0.04)
    assert effect(iv.fit(sample, iv.QuantileIV([0.3]), None)) == pytest.approx(0.5, abs=0.08)
    assert effect(iv.fit(sample, iv.ControlFunction(balance=False), None)) > -0.35


def test_a_random_instrument_needs_no_adjustment():
    people = Population(3000)
    x = people.normal()
    sample = sample_of(people.frame(people.coin(), log_risk=x**2, x=x))
    for kind in (iv.CoxIV, iv.QuantileIV, iv.ControlFunction):
        on, off = (iv.fit(sample, kind(balance=flag), None) for flag in (True, False))
        assert on.estimates.equals(off.estimates)


@pytest.mark.parametrize("lacking", ["site", "range"])
def test_rows_without_overlap_are_left_out_and_the_population_is_stated(lacking):
    people = Population(10_000)
    age = people.random.uniform(20, 80, people.rows)
    alone = age > 65
    column = np.where(alone, "north", np.where(age > 40, "east", "west"))
    log_risk = 1.0 * alone
    frame = people.frame(
        people.coin() | alone, log_risk=log_risk, x=column if lacking == "site" else age
    )
    sample = sample_of(frame)
    result = iv.fit(sample, iv.ComplierDistributions(), None)
    assert result.facts["rows_without_overlap"] == pytest.approx(alone.sum(), abs=10)
    assert effect(result) == pytest.approx(people.complier_gain(result, among=~alone), abs=0.06)
    assert "population with overlap" in result.headline
    assert "no overlap" in warned(result)
    assert "no overlap" in iv.diagnose(sample)["balance"].sentence
    for kind in (iv.CoxIV, iv.QuantileIV):
        assert log_time_ratio(sample, kind) == pytest.approx(0.5, abs=0.15)


def test_a_covariate_that_fixes_the_instrument_is_refused_by_every_model():
    people = Population(2000)
    age = people.random.uniform(20, 80, people.rows)
    sample = sample_of(people.frame((age > 47).astype(int), age=age))
    assert iv.diagnose(sample)["balance"].verdict == "problem"
    for kind in (*MODELS, iv.ControlFunction):
        with pytest.raises(iv.IvsurvError, match=r"all but determine “z”.*Do not drop"):
            iv.fit(sample, kind(), None)


def test_more_terms_than_rows_in_a_group_are_refused():
    people = Population(200)
    columns = {f"x{index}": people.normal() for index in range(15)}
    sample = sample_of(people.frame((np.arange(200) < 12).astype(int), **columns))
    with pytest.raises(iv.IvsurvError, match="12 rows with “z” = 1 are too few to balance on 15"):
        iv.fit(sample, iv.ComplierDistributions(), None)


def test_balance_is_shown_before_and_after():
    frame = confounded(3000)
    sample = sample_of(frame)
    table = iv.fit(sample, iv.NonparametricIV(), None).tables["Balance"].set_index("Covariate")
    gap = np.ptp(frame.groupby("z")["x"].mean()) / frame["x"].std(ddof=0)
    assert table.loc["x", "Before weighting (SD)"] == pytest.approx(gap)
    assert table["After weighting (SD)"].max() < 0.01
    check = iv.diagnose(sample)["balance"]
    assert check.tables["Standardised differences"]["After weighting (SD)"].abs().max() < 0.01
    assert 2000 < check.facts["effective_rows"] < 3000


def test_thin_levels_of_an_instrument_are_merged_rather_than_refused():
    """The search splits age into cells, most of which lack the rarest counts of alleles."""
    random = np.random.default_rng(1)
    age = random.integers(40, 60, 1500)
    alleles = random.binomial(6, 0.45 + 0.1 * random.permutation(np.arange(60) % 2)[age])
    dose = alleles + random.normal(size=1500)
    frame = pd.DataFrame(
        {"t": random.exponential(size=1500), "dose": dose, "z": alleles, "age": age}
    )
    sample = iv.make_sample(frame, iv.Roles("t", None, "dose", ["z"], ["age"]))
    adjustment = Adjustment.of(sample)
    assert any(each.is_factor for each in adjustment.confounding.terms)
    assert adjustment.groups().kept.mean() > 0.95
