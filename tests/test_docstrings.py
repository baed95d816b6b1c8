"""Every public function explains itself, and every example in a docstring runs."""

import doctest
import importlib
import inspect
import re
import shutil
import typing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gridmos
from tests import manual
from tests.builders import network, observe, weather

pytestmark = pytest.mark.filterwarnings("ignore::gridmos.GridmosWarning")
FUNCTIONS = {name: one for name, one in manual.public().items() if not inspect.isclass(one)}
PACKAGE = Path(gridmos.__file__).parent
MODULES_WITH_EXAMPLES = [
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")
    for path in sorted(PACKAGE.rglob("*.py"))
    if ">>> " in path.read_text()
]


def run_examples(test):
    """It returns how many were tried."""
    said = []
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    failed, attempted = runner.run(test, out=said.append)
    assert not failed, "".join(said)
    return attempted


def sections(function):
    _, *parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(function), flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def keywords_behind(function, parameter):
    """Those that it takes through `**`, where its annotation lists them."""
    function = inspect.unwrap(function)
    annotation = parameter.annotation
    hint = eval(annotation, function.__globals__) if isinstance(annotation, str) else annotation
    if typing.get_origin(hint) is typing.Unpack:
        return list(typing.get_args(hint)[0].__annotations__)
    return [parameter.name]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_it_has_parameters_returns_and_examples(name):
    function = FUNCTIONS[name]
    found = sections(function)
    assert {"Parameters", "Returns", "Examples"} - set(found) == set()
    assert ">>> " in found["Examples"]
    headings = re.findall(r"^\S[^:\n]*", found["Parameters"], re.MULTILINE)
    entries, words = (
        re.findall(r"\w+", text) for text in (" ".join(headings), found["Parameters"])
    )
    for parameter in inspect.signature(function).parameters.values():
        if parameter.kind is parameter.VAR_KEYWORD:
            assert [key for key in keywords_behind(function, parameter) if key not in words] == []
        else:
            assert parameter.name in entries


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """The small simulated files that the examples name."""
    folder, runs, stations = tmp_path_factory.mktemp("files"), weather(40, (0, 6, 12)), network()
    runs.assign_attrs(source_model="SIMULATED weather").to_netcdf(folder / "gfs.nc")
    stations.to_csv(folder / "stations.csv", index=False)
    reports = observe(gridmos.extract(runs, stations=stations, predictors=["u@10m", "v@10m"]))
    reports.to_csv(folder / "obs.csv", index=False)
    given = {"inputs": folder / "gfs.nc", "stations": stations}
    model = gridmos.train(**given, observations=reports, out=folder / "model.nc")
    products = {"equations": model, "quantiles": [10, 90]}
    gridmos.forecast(**given, **products, out=folder / "forecasts.csv")
    gridmos.forecast(folder / "gfs.nc", **products, init="2020-02-09", out=folder / "wind.zarr")
    return folder


@pytest.mark.parametrize("name", FUNCTIONS)
def test_its_examples_run(name, files, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(files, tmp_path / "files"))
    names = {"gridmos": gridmos, "np": np, "pd": pd, "xr": xr}
    test = doctest.DocTestParser().get_doctest(inspect.getdoc(FUNCTIONS[name]), names, name, "", 0)
    assert run_examples(test) or name in ("fetch_mesonet", "fetch_terrain", "demo")  # run elsewhere


def examples_inside(module):
    """Those of a module's own functions and classes, but for the public ones."""
    public = {(one.__module__, one.__name__) for one in FUNCTIONS.values()}
    found = doctest.DocTestFinder().find(module)
    return [one for one in found if one.examples and tuple(one.name.rsplit(".", 1)) not in public]


def test_the_examples_of_private_code_run():
    modules = map(importlib.import_module, MODULES_WITH_EXAMPLES)
    tried = {test.name: run_examples(test) for one in modules for test in examples_inside(one)}
    assert tried["gridmos.core.units.conversion"]
