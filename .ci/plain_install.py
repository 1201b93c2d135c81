"""Take a simulated demo of each model to its bands, with only what a plain install brings."""

import importlib.util
import sysconfig
import tempfile
import tomllib
from pathlib import Path

import ivsurv_core as iv
from ivsurv_core.cli import main
from ivsurv_core.paths import DEMO_DATASETS, PACKAGE

assert PACKAGE.is_relative_to(Path(sysconfig.get_path("purelib")).resolve()), "not the wheel"
assert DEMO_DATASETS.is_relative_to(PACKAGE), "the wheel lacks the app's files"
assert (PACKAGE / "py.typed").is_file(), "the wheel lacks py.typed"
assert importlib.util.find_spec("pytest") is None, "the extras are installed"

demos = tomllib.loads((DEMO_DATASETS / "manifest.toml").read_text("utf-8"))
one_of_each_model = {demo["model"]["name"]: key for key, demo in reversed(demos.items())}
for name, key in one_of_each_model.items():
    data, demo = DEMO_DATASETS / f"{key}.csv", demos[key]
    options = {option: value for option, value in demo["model"].items() if option != "name"}
    sample = iv.make_sample(iv.read_table(data).frame, iv.Roles(**demo["roles"]))
    result = iv.fit(sample, getattr(iv, name)(**options), iv.Bootstrap(50))
    curves = result.curves.query("method == 'iv'")
    assert (curves["band_lower"] < curves["band_upper"]).any(), f"{key} has no bands"
    assert "<table" in result._repr_html_()
    assert result.plot().data
    print(f"{key}: {result.headline}")

with tempfile.TemporaryDirectory() as folder:
    result.save_analysis(f"{folder}/analysis.toml", data)
    assert main(["run", f"{folder}/analysis.toml", "--out", f"{folder}/out", "--quiet"]) == 0

# The app's pages import more than the package does.
for page in (PACKAGE / "ui" / "views").glob("[!_]*.py"):
    importlib.import_module(f"ivsurv_core.ui.views.{page.stem}")
