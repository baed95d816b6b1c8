"""The layers that pyproject.toml states and docs/architecture.md explains."""

import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]
LINT = "import sys, importlinter.cli as c; sys.exit(c.lint_imports(no_cache=True))"


def lint(folder):
    return subprocess.run([sys.executable, "-c", LINT], cwd=folder, capture_output=True, text=True)


def test_imports_run_one_way():
    result = lint(ROOT)
    assert result.returncode == 0, result.stdout + result.stderr


def test_each_contract_can_fail(tmp_path):
    shutil.copytree(ROOT / "gridmos", tmp_path / "gridmos", ignore=lambda *_: ["__pycache__"])
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    (tmp_path / "gridmos/core/upward.py").write_text("import gridmos.cube.layout")
    (tmp_path / "gridmos/model/hen.py").write_text("import zarr, gridmos.model.egg")
    (tmp_path / "gridmos/model/egg.py").write_text("import gridmos.model.hen")
    said = lint(tmp_path).stdout
    assert "0 kept, 3 broken" in said
    assert all(word in said for word in ("core.upward", ".hen", ".egg", "zarr"))


def test_the_manual_lists_the_layers_in_their_order():
    contract = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]
    section = (ROOT / "docs/architecture.md").read_text().split("## Layers")[1].split("\n## ")[0]
    listed = re.findall(r"^\|[^|]*\| `(\w+)` \|", section, re.MULTILINE)
    assert listed == contract["contracts"][0]["layers"]
