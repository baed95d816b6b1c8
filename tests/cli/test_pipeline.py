import hashlib
import json
import os
from unittest.mock import Mock

import pytest

import gridmos
from gridmos.cli.pipeline_file import read_pipeline
from gridmos.storage.files import stamp
from tests.builders import cli, network, observe, weather

pytestmark = pytest.mark.filterwarnings("ignore:The training cases come from only")
PIPELINE = """
[variables]
out = "out"
method = "generalized"

[common]
stations = "stations.csv"

[[stage]]
command = "extract"
inputs = "grids.nc"
out = "${out}/table.parquet"

[[stage]]
command = "train"
inputs = "${out}/table.parquet"
observations = "reports.csv"
method = "${method}"
out = "${out}/model.nc"

[[stage]]
command = "forecast"
inputs = ["grids.nc"]
equations = "${out}/model.nc"
leads = [0, 6]
out = "${out}/wind.csv"
"""


@pytest.fixture
def pipeline(tmp_path):
    weather(20).to_netcdf(tmp_path / "grids.nc")
    network(6).to_csv(tmp_path / "stations.csv", index=False)
    observe(gridmos.extract(weather(20), stations=network(6))).to_csv(
        tmp_path / "reports.csv", index=False
    )
    (path := tmp_path / "pipeline.toml").write_text(PIPELINE)
    return path


def ran(pipeline, **options):
    return [outcome != "unchanged" for outcome in gridmos.run_pipeline(pipeline, **options).outcome]


def test_only_stages_whose_inputs_changed_run_again(pipeline, tmp_path):
    assert ran(pipeline) == [True, True, True]
    assert ran(pipeline) == [False, False, False]
    os.utime(tmp_path / "reports.csv", (1, 1))
    assert ran(pipeline, dry_run=True) == ran(pipeline) == [False, True, True]
    (tmp_path / "out" / "wind.csv").write_text("spoilt")
    assert ran(pipeline) == [False, False, True]
    assert ran(pipeline, variables={"method": "bias-field"}) == [False, True, True]
    assert gridmos.load_model(tmp_path / "out" / "model.nc").method == "bias-field"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "leads =",
            "leeds =",
            "stage 3 (forecast): 'leeds' is not one of its options. Did you mean 'leads'?",
        ),
        ("[0, 6]", '"0..6"', "cannot be read"),
        ('"reports.csv"', '"report.csv"', "report.csv does not exist"),
        ('"generalized"', '"generalised"', "Did you mean 'generalized'?"),
        ("wind.csv", "wind.xls", "names no table format"),
        ('equations = "${out}/model.nc"', "", "'equations' is missing"),
        ("${method}", "${metod}", "not in [variables]"),
        ('"forecast"', '"os.system"', "not a command"),
        ("stations =", "stationz = 1\nstations =", "no stage takes 'stationz'"),
        ('command = "forecast"', "", "stage 3: it has no 'command'"),
        ("[common]", '[common]\ncolumn = "sped=WS"', "Did you mean 'speed'?"),
        ("[common]", "[common", "not valid TOML"),
        ("leads =", "keep_days = 3\nleads =", "Add append = true"),
        pytest.param("[common]", "[common]\n" + "a." * 40_000 + "a = 1", "line 7: a key", id="key"),
        pytest.param("[common]", "[" + "'a'." * 40_000 + "a]", "line 6: a key", id="table"),
    ],
)
def test_the_whole_file_is_checked_before_any_work(pipeline, tmp_path, capsys, old, new, message):
    pipeline.write_text(PIPELINE.replace(old, new))
    assert cli("run", pipeline) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_an_output_that_the_pipeline_did_not_make_is_kept(pipeline, tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "wind.csv").write_text("mine")
    assert cli("run", pipeline) == 2
    assert [path.read_text() for path in (tmp_path / "out").iterdir()] == ["mine"]


def test_the_receipts_of_an_earlier_release_still_count(pipeline, tmp_path):
    """These are written as release 0.2.0 wrote them."""
    gridmos.run_pipeline(pipeline)
    for stage in read_pipeline(str(pipeline), {}):
        facts = ["0.2.0", stage.command, stage.options, [[(p, stamp(p))] for p in stage.reads]]
        digest = hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()
        folder, name = os.path.split(stage.writes[0])
        with open(f"{folder}/.{name}.receipt", "w") as receipt:
            json.dump({"from": digest, "made": stamp(stage.writes[0])}, receipt)
    assert ran(pipeline) == [False, False, False]
    os.utime(tmp_path / "reports.csv", (1, 1))
    assert ran(pipeline, dry_run=True) == [False, True, True]


def test_a_model_that_a_later_stage_updates_is_not_trained_again(pipeline, tmp_path, monkeypatch):
    update = """
        [[stage]]
        command = "update"
        inputs = "${out}/table.parquet"
        equations = "${out}/model.nc"
        observations = "reports.csv"
    """
    early = 'method = "${method}"\nperiod = "2020-01-01/2020-01-17"'
    pipeline.write_text(PIPELINE.replace('method = "${method}"', early) + update)
    real = gridmos.update

    def killed_afterwards(*args, **options):
        real(*args, **options)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(gridmos, "update", Mock(side_effect=killed_afterwards))
        gridmos.run_pipeline(pipeline)
    assert ran(pipeline) == [False, False, True, True]
    assert ran(pipeline)[:2] == [False, False]
    os.utime(tmp_path / "out" / "model.nc", (1, 1))
    assert ran(pipeline, dry_run=True)[:2] == [False, True]


def test_dots_in_texts_numbers_and_comments_make_no_key(pipeline):
    stages, dots = read_pipeline(str(pipeline), {}), "." * 50
    for text in (f'"\\"{dots}"', f"'{dots}'", f'"""\n"{dots}\n"""', f"'''\n'{dots}'''"):
        pipeline.write_text(f"description = {text}  # it's {dots}\n{PIPELINE}")
        assert read_pipeline(str(pipeline), {}) == stages
    pipeline.write_text(PIPELINE + f"quantiles = {[k + 0.5 for k in range(50)]}")
    assert len(read_pipeline(str(pipeline), {})[2].options["quantiles"]) == 50


def test_as_windows_saves_it(pipeline):
    stages = read_pipeline(str(pipeline), {})
    text = "# Météo\n" + PIPELINE.replace("command", "Command").replace('"train"', '"Train"')
    for encoding in ("utf-8-sig", "utf-16", "cp1252"):
        pipeline.write_bytes(text.replace("\n", "\r\n").encode(encoding))
        assert read_pipeline(str(pipeline), {}) == stages


def test_dates_count_from_today_and_a_stage_may_keep_going(tmp_path):
    weather(3).to_netcdf(tmp_path / "grids.nc")
    (path := tmp_path / "daily.toml").write_text("""
        variables = { runs = "${today-2}/${today-1}" }
        common = { inputs = "grids.nc", equations = "raw" }
        stage = [
            { command = "forecast", period = "${runs}", keep_going = true, out = "${today}.zarr" },
            { command = "forecast", init = "latest", out = "latest.zarr" },
        ]""")
    gridmos.run_pipeline(path, variables={"today": "2020-01-04"})
    assert gridmos.open_cube(tmp_path / "2020-01-04.zarr").init_time.dt.day.values.tolist() == [
        2,
        3,
    ]
    with pytest.warns(gridmos.GridmosWarning, match=r"Stage 1 \(forecast\) is passed over"):
        done = gridmos.run_pipeline(path, variables={"today": "2021-01-01"}, overwrite=True)
    assert list(done.outcome) == ["no input", "ran"]
    assert cli("run", path, "--set", "today=soon") == 2
