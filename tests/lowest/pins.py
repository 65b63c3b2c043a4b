"""Prints the lowest version that pyproject.toml allows of each dependency, for pip."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
for requirement in project["dependencies"]:
    name, versions = requirement.split(">=")
    print(f"{name}=={versions.partition(',')[0]}")
