import inspect
import json
import os
import resource
import signal
import subprocess
import sys

import numpy as np
import psutil
import pytest
import xarray as xr

import gridmos
from gridmos.cli import session
from gridmos.cli.commands import COMMANDS
from gridmos.cli.options import READING
from gridmos.ingest.selection import Select
from gridmos.storage.files import new_file
from tests.builders import GFS, NAM, cli, files_of, network, weather


@pytest.fixture
def bad(data, tmp_path):
    """Name -> the words after `forecast`, and what the message must say."""
    folder, nam = tmp_path / "in", (data / NAM).read_bytes()
    folder.mkdir()
    (folder / "cut").write_bytes(nam[:250_000])
    (folder / "hole").write_bytes(
        nam[: (start := nam.index(b"GRIB", 9000))] + b"XXXX" + nam[start + 4 :]
    )
    (folder / "empty").write_bytes(b"")
    (folder / "classic").write_bytes((data / "pairs/france/msl.nc").read_bytes()[:-8])
    (folder / "hdf").write_bytes((data / "grids/era5_newcds_2020022316.nc").read_bytes()[:-999])
    heights = weather().rename({"height@850": "height@1000"})
    heights.assign(
        {"height@1000": heights["height@1000"].assign_attrs(units="furlongs")}
    ).to_netcdf(folder / "units")
    heights["height@1000"].values *= 9.8
    heights.to_netcdf(folder / "wrong")
    (folder / "typo.toml").write_text(
        'units = "kt"\nterms = [{ predictor = "geostrphic_u@850", u = 1, v = 1, speed = 1 }]'
    )
    glahn = ("--equations", "glahn1970")
    return {
        "truncated": ([folder / "cut", *glahn], "cut is damaged"),
        "lost message": ([folder / "hole", *glahn], "hole is damaged"),
        "empty": ([folder / "empty", *glahn], "empty is empty"),
        "truncated classic": ([folder / "classic", *glahn], "classic cannot be read"),
        "truncated hdf": ([folder / "hdf", *glahn], "hdf cannot be read"),
        "absent": ([folder / "nothing*", *glahn], "does not exist"),
        "level": ([data / "grids/era5_ensemble_3deg_201701.grib", *glahn], "needs height@1000"),
        "lead": ([data / NAM, "--equations", "best1980"], "only at lead 12 h"),
        "lead asked for": ([data / NAM, *glahn, "--leads", 6], "no lead 6 h"),
        "period": ([data / NAM, *glahn, "--period", "2020-01-01/2020-01-02"], "2007-01-24"),
        "units": ([folder / "units", *glahn], "unknown units 'furlongs'"),
        "wrong units": ([folder / "wrong", *glahn], "units or fill value must be wrong"),
        "grids": ([data / NAM, data / GFS, *glahn], "different grids"),
        "predictor": (
            [data / NAM, "--equations", folder / "typo.toml"],
            "mean 'geostrophic_u@850'",
        ),
        "equations": ([data / NAM, "--equations", "glan1970"], "mean 'glahn1970'"),
        "huge": ([data / NAM, *glahn, "--grid", "-130,20,-60,50", "--resolution", 0.001], "limit"),
        "elsewhere": ([data / NAM, *glahn, "--grid", "100,-40,120,-20"], "does not reach"),
        "quantiles": ([data / NAM, *glahn, "--quantiles", "10,90"], "no variance model"),
    }


def test_bad_input_gives_status_2_one_message_and_no_output(bad, tmp_path, capfd):
    for name, (words, message) in bad.items():
        assert cli("forecast", *words, "--quiet", "--out", tmp_path / "a.zarr") == 2, name
        *warnings, line = capfd.readouterr().err.splitlines()
        assert message in line, name
        assert all(one.startswith("warning: ") and "glahn1970" in one for one in warnings), warnings
        assert [path.name for path in tmp_path.iterdir()] == ["in"], name


def test_no_output_is_replaced_without_overwrite(data, tmp_path, capsys):
    network().to_csv(stations := tmp_path / "stations.csv", index=False)
    forecast = ("forecast", data / NAM, "--equations", "glahn1970")
    for *words, out in (
        (*forecast, "a.zarr"),
        (*forecast, "--stations", stations, "a.csv"),
        ("extract", data / NAM, "--stations", stations, "--predictor", "u@10m", "a.nc"),
        ("map", tmp_path / "a.zarr", "a.png"),
    ):
        assert cli(*words, "--out", tmp_path / out) == 0
        before = files_of(tmp_path)
        assert cli(*words, "--out", tmp_path / out) == 2
        assert "--overwrite" in capsys.readouterr().err
        assert files_of(tmp_path) == before
        assert cli(*words, "--out", tmp_path / out, "--overwrite") == 0


def test_json_logs_and_the_summary(data, tmp_path, capsys):
    words = (
        "--log-format",
        "json",
        "--summary",
        tmp_path / "run.json",
        "--out",
        tmp_path / "a.zarr",
    )
    assert (
        cli("forecast", data / NAM, "--equations", "glahn1970", "--grid", "-160,30,-90,40", *words)
        == 0
    )
    levels = [json.loads(line)["level"] for line in capsys.readouterr().err.splitlines()]
    assert {"progress", "warning", "summary"} <= set(levels)
    summary = json.loads((tmp_path / "run.json").read_text())
    assert (summary["exit_status"], summary["tasks"]["Forecasting"]) == (0, 1)
    assert "outside the input's grid" in summary["warnings"][0]
    assert np.isnan(xr.open_zarr(tmp_path / "a.zarr").speed[0, 0, -1, 0])


def test_sigterm_leaves_no_draft_and_no_earlier_success(tmp_path, monkeypatch):
    (summary := tmp_path / "run.json").write_text('{"exit_status": 0}')
    meanwhile = []

    def write(*_):
        meanwhile.append(json.loads(summary.read_text())["exit_status"])
        with new_file(tmp_path / "a.csv", overwrite=False) as draft:
            draft.write_text("half")
            assert callable(signal.getsignal(signal.SIGTERM))
            os.kill(os.getpid(), signal.SIGTERM)

    monkeypatch.setattr(session, "call", write)
    assert cli("inspect", "a.nc", "--summary", summary) == 1
    said = json.loads(summary.read_text())
    assert meanwhile == [None] and said["exit_status"] == 1 and "SIGTERM" in said["errors"][0]
    assert os.listdir(tmp_path) == ["run.json"]
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


def test_a_netcdf_file_that_does_not_fit_is_said_so(tmp_path, capsys):
    weather(20).to_netcdf(tmp_path / "in.nc")
    network().to_csv(tmp_path / "s.csv", index=False)
    words = ("extract", tmp_path / "in.nc", "--stations", tmp_path / "s.csv", "--out")
    assert cli(*words, tmp_path / "a.nc") == 0
    before, limits = files_of(tmp_path), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, limits[1]))
    try:
        status = cli(*words, tmp_path / "a.nc", "--overwrite")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert status == 1 and "a.nc: File too large. Free some" in capsys.readouterr().err
    assert files_of(tmp_path) == before


def test_a_grid_that_cannot_fit_in_memory_is_refused_first(tmp_path, capsys):
    weather(1).to_netcdf(tmp_path / "in.nc")
    words = ("forecast", tmp_path / "in.nc", "--equations", "raw", "--grid=-109,31,-81,49")
    limits = resource.getrlimit(resource.RLIMIT_AS)
    cap = psutil.Process().memory_info().vms + 2 * 10**9
    resource.setrlimit(resource.RLIMIT_AS, (cap, limits[1]))
    try:
        status = cli(*words, "--resolution", 0.00237, "--out", tmp_path / "a.zarr")
    finally:
        resource.setrlimit(resource.RLIMIT_AS, limits)
    assert status == 2 and "7,595 x 11,815 cells needs about" in capsys.readouterr().err
    assert os.listdir(tmp_path) == ["in.nc"]


def test_running_out_of_memory_is_one_line(monkeypatch, capsys):
    monkeypatch.setattr(session, "call", lambda *_: np.empty(2**58, np.uint8))
    assert cli("inspect", "a.nc") == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("error: Out of memory (Unable to allocate")


def test_a_terminal_gets_a_progress_bar(data, tmp_path):
    line = [
        "forecast",
        str(data / NAM),
        "--equations",
        "glahn1970",
        "--out",
        str(tmp_path / "a.zarr"),
    ]
    script = f"import pty, sys; pty.spawn([sys.executable, '-m', 'gridmos', *{line}])"
    shown = subprocess.run(
        [sys.executable, "-c", script],
        capture_output=True,
        stdin=subprocess.DEVNULL,
        env={"TERM": "xterm"},
    )
    assert b"Forecasting" in shown.stdout


def test_help_imports_nothing_heavy():
    script = "import sys, gridmos.cli; gridmos.cli.parse(['demo']); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"numpy", "pandas", "xarray", "dask"} & set(loaded)


def test_every_option_is_a_keyword_of_a_public_function():
    for name, command in COMMANDS.items():
        assert command.function in gridmos.__all__
        trains = name in ("experiment", "replay")  # they pass their other keywords on
        functions = [getattr(gridmos, command.function), *[gridmos.train] * trains]
        keywords = {key for function in functions for key in inspect.signature(function).parameters}
        keywords |= set(Select.__annotations__) if "select" in keywords else set()
        assert {option.key for option in command.options if option not in READING} <= keywords, name


def test_a_missing_extra_gives_the_command_that_installs_it(data, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "dask_jobqueue", None)
    assert cli("inspect", data / NAM, "--scheduler", "slurm") == 2
    assert 'pip install ".[hpc]"' in capsys.readouterr().err
