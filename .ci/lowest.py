"""Prints pip constraints that pin each dependency to the minimum that pyproject.toml states."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = (needs for name, needs in project["optional-dependencies"].items() if name != "dev")
for need in sum(extras, project["dependencies"]):
    if found := re.fullmatch(r"([\w-]+)(?:\[.*\])?>=([\d.]+)", need):
        print(f"{found[1]}=={found[2]}")
