"""Agreement with R on simulated data, which `simulate.R` wrote.

Each expected number was printed by the command beside it, in R 4.2.2 with survival 3.5-3, timereg
2.0.5 and sandwich 3.0-2, after:

    library(survival); library(timereg); library(sandwich); options(digits = 10)
    d <- read.csv("simulated.csv")
"""

from pathlib import Path

import pandas as pd
import pytest

import ivsurv_core as iv

FRAME = pd.read_csv(Path(__file__).with_name("simulated.csv"))
BINARY = ("treated", ["offered"], ["age"])
DOSE = ("dose", ["alleles", "offered"], ["age"])


def sample(time, *roles, **more):
    return iv.make_sample(FRAME, iv.Roles(time, "event", *roles, **more))


def column(result, method, name="estimate"):
    rows = result.estimates[result.estimates["method"] == method]
    return dict(zip(rows["term"], rows[name], strict=True))


def close_to(expected):
    return pytest.approx(expected, rel=1e-6)


@pytest.fixture(scope="module")
def diagnosis():
    return iv.diagnose(sample("weeks", "treated", ["offered"]), replicates=20)


@pytest.mark.parametrize(
    ("ties", "coefficients", "errors"),
    [
        # m <- coxph(Surv(weeks, event) ~ treated + age, d, ties = "efron")
        # coef(m); sqrt(diag(vcov(m)))
        (
            "efron",
            {"treated": -0.10909496701, "age": 0.02011391697},
            {"treated": 0.120779784436, "age": 0.005410766459},
        ),
        # m <- coxph(Surv(weeks, event) ~ treated + age, d, ties = "breslow")
        # coef(m); sqrt(diag(vcov(m)))
        (
            "breslow",
            {"treated": -0.10394078464, "age": 0.01947867182},
            {"treated": 0.120769179937, "age": 0.005417507049},
        ),
    ],
)
def test_ordinary_cox_regression(ties, coefficients, errors):
    # These standard errors are analytic, but without a bootstrap a result gives none.
    result = iv.fit(sample("weeks", *BINARY), iv.CoxIV(ties=ties), iv.Bootstrap(2))
    assert column(result, "naive") == close_to(coefficients)
    assert column(result, "naive", "std_error") == close_to(errors)


def test_the_control_function_for_a_binary_treatment():
    # d$r <- resid(lm(treated ~ offered + age, d))
    # coef(coxph(Surv(weeks, event) ~ treated + age + r, d))
    cox = iv.fit(sample("weeks", *BINARY), iv.ControlFunction("cox"), None)
    assert column(cox, "iv") == close_to(
        {"treated": -0.28071801506, "age": 0.02028507681, "residual of treated": 0.24177964415}
    )
    # aalen(Surv(time, event) ~ const(treated) + const(age) + const(r), d, robust = 0)$gamma
    additive = iv.fit(sample("time", *BINARY), iv.ControlFunction("additive"), None)
    assert column(additive, "iv") == close_to(
        {"treated": -0.018822126445, "age": 0.001362558193, "residual of treated": 0.015827467990}
    )


def test_the_cox_control_function_for_a_dose():
    result = iv.fit(sample("weeks", *DOSE), iv.ControlFunction("cox"), None)
    # d$r <- resid(lm(dose ~ alleles + offered + age, d))
    # coef(coxph(Surv(weeks, event) ~ dose + age + r, d))
    assert column(result, "iv") == close_to(
        {"dose": 0.05070459147, "age": 0.01895803827, "residual of dose": 0.43238540318}
    )
    # coef(coxph(Surv(weeks, event) ~ dose + age, d))
    assert column(result, "naive") == close_to({"dose": 0.33728175025, "age": 0.01900113443})


def test_the_additive_control_function_for_a_dose():
    result = iv.fit(sample("time", *DOSE), iv.ControlFunction("additive"), None)
    # d$r <- resid(lm(dose ~ alleles + offered + age, d))
    # aalen(Surv(time, event) ~ const(dose) + const(age) + const(r), d, robust = 0)$gamma
    assert column(result, "iv") == close_to(
        {"dose": 0.00383474949, "age": 0.00131787606, "residual of dose": 0.02865482949}
    )
    # aalen(Surv(time, event) ~ const(dose) + const(age), d, robust = 0)$gamma
    assert column(result, "naive") == close_to({"dose": 0.023036752845, "age": 0.001320922328})


def test_the_first_stage_f():
    def strength(**more):
        checks = iv.diagnose(sample("weeks", *DOSE, **more), replicates=20)
        return checks.tables["First-stage strength"].iloc[0]

    # m <- lm(dose ~ alleles + offered + age, d); b <- coef(m)[2:3]
    # anova(lm(dose ~ age, d), m)$F[2]
    assert strength()["Classical F"] == close_to(88.19316358)
    # b %*% solve(vcovHC(m, "HC1")[2:3, 2:3], b) / 2
    assert strength()["Robust F"] == close_to(85.50722027)
    # b %*% solve(vcovCL(m, ~clinic, type = "HC1")[2:3, 2:3], b) / 2
    assert strength(cluster="clinic")["Clustered F"] == close_to(61.36182948)


def test_the_log_rank_test(diagnosis):
    def found(checks, by):
        tests = checks.tests.set_index("name")
        return list(tests.loc[f"Log-rank test by {by}", ["statistic", "p_value"]])

    # survdiff(Surv(weeks, event) ~ offered, d)[c("chisq", "pvalue")]
    assert found(diagnosis, "instrument") == close_to([1.257368600, 0.262149767])
    # survdiff(Surv(weeks, event) ~ treated, d)[c("chisq", "pvalue")]
    assert found(diagnosis, "treatment (naive)") == close_to([0.5295153680, 0.4668106801])
    # survdiff(Surv(weeks, event) ~ alleles, d)[c("chisq", "pvalue")]
    five_groups = sample("weeks", "dose", ["alleles"], categorical=["alleles"])
    assert found(iv.diagnose(five_groups), "instrument") == close_to([3.4177339055, 0.4904968098])


def test_kaplan_meier(diagnosis):
    curves = diagnosis.tables["Survival by instrument"]

    def survival(group):
        curve = curves[curves["group"] == group].set_index("x")["estimate"]
        return list(curve.asof([2.0, 10.0, 20.0, 30.0]))

    # k <- survfit(Surv(weeks, event) ~ offered, d)
    # summary(k, times = c(2, 10, 20, 30))$surv
    assert survival("0") == close_to([0.8265306122, 0.4532735190, 0.2517114380, 0.1326604181])
    assert survival("1") == close_to([0.8529411765, 0.5139944685, 0.3225313513, 0.2049148858])
    # summary(k, times = c(0, 10, 20, 30))$n.risk
    at_risk = diagnosis.tables["Numbers at risk"][["At 0", "At 10", "At 20", "At 30"]]
    assert at_risk.head(2).to_numpy().tolist() == [[196, 83, 27, 4], [204, 93, 42, 16]]
    # summary(k)$table[, "median"]
    assert list(diagnosis.tables["Outcome by group"]["Median"].head(2)) == [9, 12]
