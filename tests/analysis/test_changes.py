import pytest

import ivsurv_core as iv
from tests.trial import said, trial

SAVED = """format_version = {version}
[data]
file = "trial.csv"
[roles]
time = "days"
event = "event"
treatment = "treated"
instruments = ["offered"]
covariates = ["age"]
[model]
name = "{model}"
"""


@pytest.mark.parametrize(
    ("version", "model", "differs"),
    [
        (1, "NonparametricIV", True),
        (1, "ComplierDistributions", True),
        (2, "NonparametricIV", False),
        (1, "QuantileIV", False),
        (1, "CoxIV", False),
        (1, "ControlFunction", False),
    ],
)
def test_an_older_analysis_says_where_it_is_computed_differently(tmp_path, version, model, differs):
    trial().to_csv(tmp_path / "trial.csv", index=False)
    (tmp_path / "saved.toml").write_text(SAVED.format(version=version, model=model))
    notes = said(iv.run_analysis(tmp_path / "saved.toml").notes)
    assert ("computes it differently" in notes) == differs
