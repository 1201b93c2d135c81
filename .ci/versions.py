"""Print the `lowest` declared or the `installed` version of each dependency, as pip constraints."""

import argparse
import re
import sys
import tomllib
from importlib import metadata
from pathlib import Path


def lower_bound(requirement: str) -> tuple[str, str]:
    found = re.match(r"([\w.-]+)(?:\[.*\])?>=([\d.]+)", requirement)
    if found is None:
        sys.exit(f"{requirement} has no lower bound. Give it one in pyproject.toml.")
    return found[1], found[2]


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("which", choices=["lowest", "installed"])
project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))[
    "project"
]

if parser.parse_args().which == "lowest":
    requirements = [*project["dependencies"], *project["optional-dependencies"]["dask"]]
    for name, lowest in map(lower_bound, requirements):
        print(f"{name}=={lowest}")
else:
    for name, _ in map(lower_bound, project["dependencies"]):
        print(f"{name}=={metadata.version(name)}")
