"""Print constraints that hold each dependency of the package at the oldest version declared."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
requirements = project["dependencies"] + extras["files"] + extras["viewer"] + extras["report"]
for requirement in filter(lambda one: ">=" in one, requirements):  # and not our own extras
    name, oldest = requirement.split(">=")
    print(f"{name.partition('[')[0]}=={oldest}")
