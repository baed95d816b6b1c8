"""A forecast's parts add up to what `forecast` gives, and are those that the truth was made of."""

import functools

import numpy as np
import pytest

import gridmos
from tests.builders import cli, network, observe, station_list, weather

pytestmark = pytest.mark.filterwarnings("ignore::gridmos.GridmosWarning")
WIND, STATIONS = ["u", "v", "speed"], network(20)
GRIDS = weather(40)
LAST = GRIDS.isel(init_time=[-1])


@functools.cache
def trained(**options):
    """Every station has 0.7 of the model's wind, but S003 has 0.9."""
    table = gridmos.extract(GRIDS, stations=STATIONS)
    reports = observe(table, np.where(table.station == "S003", 0.9, 0.7), noise=0.1)
    return gridmos.train(table, stations=STATIONS, observations=reports, **options), reports


def parts(grids, model, **where):
    tables = gridmos.explain(grids, equations=model, lead=6, **where)
    table = tables["Parts"].set_index("part")
    assert table[:-1].sum().values == pytest.approx(table.loc["forecast"].values, abs=2e-4)
    return table, tables["Terms"].set_index("term"), " ".join(tables["Parts"].attrs["remarks"])


def row(grids, model, station="S003", **options):
    table = gridmos.forecast(grids, equations=model, **{"stations": STATIONS} | options)
    return table.query("station == @station and lead_hours == 6").iloc[0]


def test_at_a_station():
    model, _ = trained()
    table, terms, remarks = parts(LAST, model, station="S003")
    made = row(LAST, model, raw=True)
    raw = made[[f"raw_{name}" for name in WIND]].to_numpy(float)
    assert table.loc["forecast"].values == pytest.approx(made[WIND].to_numpy(float), abs=1e-5)
    assert table.loc["raw model"].values == pytest.approx(raw, abs=1e-4)
    assert table.loc["shared equation"].values == pytest.approx(-0.3 * raw, abs=0.08 * raw[2])
    assert table.loc["station's own"].values == pytest.approx(0.2 * raw, abs=0.08 * raw[2])
    assert terms[WIND].sum().values == pytest.approx(
        table.loc[["shared equation", "station's own"]].sum().values, abs=1e-4
    )
    assert not remarks


def test_in_a_storm():
    model, storm = trained()[0], LAST.copy()
    for name in ("u@10m", "v@10m"):
        storm[name] = (0 * storm[name] + 30).assign_attrs(units="m s-1")
    table, _, remarks = parts(storm, model, station="S005")
    assert table.loc["forecast", "speed"] == pytest.approx(row(storm, model, "S005").speed)
    held = -0.3 * model.strongest.item()
    assert table.loc["shared equation", "speed"] == pytest.approx(held, rel=0.2)
    assert "beyond the strongest" in remarks


@pytest.mark.parametrize("offset", [0, 0.6])
def test_at_a_cell_it_is_the_cubes_value(offset):
    model, (lat, lon) = trained()[0], STATIONS.loc[3, ["lat", "lon"]]
    grid = {"grid": [lon - 1.03, lat - 1.03, lon + 1, lat + 1], "resolution": 0.1}
    table, _, _ = parts(LAST, model, lat=lat + offset, lon=lon, **grid)
    cube = gridmos.forecast(LAST, equations=model, leads=[6], **grid)
    cell = cube[WIND].sel(latitude=lat + offset, longitude=lon, method="nearest").to_array()
    assert table.loc["forecast"].values == pytest.approx(cell.values.ravel(), abs=1 / 50)
    assert ("station's own" in table.index) == (offset == 0)
    assert ("carried from stations" in table.index) == (offset > 0)


def test_what_an_update_adds():
    model, reports = trained()
    updated = gridmos.update(GRIDS, equations=model, observations=reports.assign(u=reports.u + 1))
    table, _, _ = parts(LAST, updated, station="S003")
    before, _, _ = parts(LAST, model, station="S003")
    assert table.loc["recent days", "u"] > 0.3
    assert table.loc["forecast", "u"] == pytest.approx(row(LAST, updated).u)
    assert table[:3].values == pytest.approx(before[:3].values)


def test_each_lead_has_its_own_equation():
    model, _ = trained(stratify="lead", method="generalized")
    table, _, remarks = parts(LAST, model, station="S003")
    assert table.loc["forecast", "u"] == pytest.approx(row(LAST, model).u)
    assert "lead 6" in remarks


def test_the_raw_equations_correct_nothing():
    place = station_list([-100], [38])
    table, _, _ = parts(LAST, "raw", station="S000", stations=place)
    expected = LAST["u@10m"].sel(lat=38, lon=-100).values[0, 1]
    assert table.loc["forecast", "u"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"lead": 6}, "Give either"),
        ({"station": "S003", "lat": 38, "lead": 6}, "Give either"),
        ({"station": "X003", "lead": 6}, "no station 'X003'"),
        ({"station": "S003"}, "leads of 0, 6 h"),
        ({"lat": -100, "lon": 38, "lead": 6}, "outside the grid"),
    ],
)
def test_refusals(asked, message):
    with pytest.raises(gridmos.InputError, match=message):
        gridmos.explain(LAST, equations=trained()[0], **asked)


def test_the_command_on_a_table(tmp_path, capsys):
    gridmos.save_model(trained()[0], tmp_path / "model.nc")
    gridmos.extract(GRIDS, stations=STATIONS, out=tmp_path / "in.csv")
    given = ["--equations", tmp_path / "model.nc", "--station", "S003", "--lead", 6]
    assert cli("explain", tmp_path / "in.csv", *given) == 0
    printed = capsys.readouterr().out.split("\n\n")[0].splitlines()
    assert printed[0].startswith("At S003, run 2020-02-09")
    assert printed[-1].split() == ["forecast", *(f"{x:.2f}" for x in row(LAST, trained()[0])[WIND])]
