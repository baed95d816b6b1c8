"""The user's own variables and columns as predictors, and objects in place of paths."""

import numpy as np
import pandas as pd
import pytest

import gridmos
from gridmos.core.errors import InputError
from tests.builders import cli, network, observe, weather

STATIONS = network(12)
WINDS = ["u@10m", "v@10m", "speed@10m"]
GRIDS = weather(days=40, leads=(0, 6, 12))
GRIDS["My_Index"] = weather(days=40, leads=(0, 6, 12), seed=5)["u@10m"].assign_attrs(units="K")
GRIDS["unused"] = GRIDS["My_Index"] * 0
SAME = {"stations": STATIONS, "method": "generalized"}

pytestmark = pytest.mark.filterwarnings("ignore:Some places have no known terrain")


def planted(signal):
    """Reports whose v is the model's plus half the signal."""
    table = gridmos.extract(
        GRIDS.assign(signal=signal), stations=STATIONS, predictors=[*WINDS, "signal"]
    )
    return observe(table, 1, 0.5j * table.signal, 0.1).dropna()


@pytest.fixture(scope="module")
def reports():
    return planted(GRIDS.My_Index)


@pytest.fixture(scope="module")
def model(reports):
    return gridmos.train(GRIDS, observations=reports, predictors=[*WINDS, "My_Index"], **SAME)


def v_coefficient(model, term):
    return model.coefficient.sel(term=term, output="v").item()


def test_a_planted_signal_is_found_and_appears_in_the_cube(model):
    assert v_coefficient(model, "My_Index") == pytest.approx(0.5, abs=0.02)
    assert model.term_units.sel(term="My_Index") == "K"
    cube = gridmos.forecast(GRIDS, equations=model).sel(latitude=38, longitude=-100)
    there = GRIDS.sel(lat=38, lon=-100)
    assert np.median(abs(cube.v.values - (there["v@10m"] + 0.5 * there.My_Index).values)) < 0.1


@pytest.mark.parametrize("form", ["dataset", "file", "csv"])
def test_own_predictors_take_modifiers(form, tmp_path):
    reports = planted(GRIDS.My_Index.shift(lead_time=-1))
    inputs = GRIDS
    if form == "file":
        GRIDS.to_netcdf(inputs := tmp_path / "grids.nc")
    elif form == "csv":
        inputs = tmp_path / "table.csv"
        gridmos.extract(GRIDS, stations=STATIONS, predictors=[*WINDS, "My_Index"], out=inputs)
    model = gridmos.train(inputs, observations=reports, predictors=[*WINDS, "My_Index:+6h"], **SAME)
    assert v_coefficient(model, "My_Index:+6h") == pytest.approx(0.5, abs=0.02)
    made = gridmos.forecast(inputs, equations=model, stations=STATIONS).dropna(subset="v")
    both = made.merge(reports, left_on=["station", "valid_time"], right_on=["station", "time"])
    assert len(both) == len(reports) and (both.v_x - both.v_y).abs().median() < 0.3


def test_an_own_variable_is_smoothed_as_a_built_in_one_is():
    names = ["u@10m:smooth5", "twin:smooth5"]
    twin = GRIDS["u@10m"].drop_attrs()
    table = gridmos.extract(GRIDS.assign(twin=twin), stations=STATIONS, predictors=names)
    np.testing.assert_allclose(*table[names].T.values)


def test_an_own_map_that_does_not_change_serves_every_case():
    grids = GRIDS.assign(roughness=GRIDS.lat + 0 * GRIDS.lon)
    table = gridmos.extract(grids, stations=STATIONS, predictors=["roughness"]).merge(STATIONS)
    np.testing.assert_allclose(table.roughness, table.lat, atol=1e-3)


def test_other_units_are_refused(model):
    other = GRIDS.assign(My_Index=GRIDS.My_Index.assign_attrs(units="degC"))
    with pytest.raises(InputError, match="learnt My_Index in K"):
        gridmos.forecast(other, equations=model)


@pytest.mark.parametrize("as_table", [False, True])
@pytest.mark.parametrize(
    "name, said",
    [
        ("my_indx", "My_Index"),
        ("sped@10m", "speed@10m"),
        ("latitud", "latitude"),
        ("My_Index:smoth5", "smooth5"),
    ],
)
def test_a_misspelt_name_gets_a_suggestion(reports, as_table, name, said):
    table = gridmos.extract(GRIDS, stations=STATIONS, predictors=[*WINDS, "My_Index"])
    with pytest.raises(InputError, match=said):
        gridmos.train(table if as_table else GRIDS, observations=reports, predictors=[name], **SAME)


def test_auto_says_what_it_did_not_offer(reports, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    GRIDS.to_netcdf("grids.nc"), STATIONS.to_csv("s.csv"), reports.to_csv("o.csv")
    words = ["--stations", "s.csv", "--observations", "o.csv", "--method", "generalized"]
    words += ["--predictor", "auto", "--predictor", "My_Index:smooth5", "--out", "model.nc"]
    assert cli("train", "grids.nc", *words) == 0
    said = next(line for line in capsys.readouterr().err.splitlines() if "Not offered" in line)
    assert "unused" in said and "My_Index" not in said


def test_objects_serve_wherever_paths_do(reports, tmp_path):
    ground = (300 + 10 * GRIDS.lat + GRIDS.lon).rename("orog").assign_attrs(units="m")
    objects = {"inputs": GRIDS, "stations": STATIONS, "observations": reports, "terrain": ground}
    paths = {key: tmp_path / f"{key}.{'csv' if key.endswith('ons') else 'nc'}" for key in objects}
    for key, one in objects.items():
        one.to_csv(paths[key], index=False) if isinstance(one, pd.DataFrame) else one.to_netcdf(
            paths[key]
        )
    objects |= {
        "inputs": [GRIDS[name] for name in WINDS[:2]],
        "stations": STATIONS.set_index("station").to_xarray(),
        "observations": reports.set_index(["station", "time"]).to_xarray(),
    }

    def every_stage(inputs, stations, observations, terrain):
        given = {"stations": stations, "observations": observations}
        model = gridmos.train(inputs, predictors=WINDS, terrain=terrain, **given)
        model = gridmos.update(inputs, equations=model, period="2020-01-01/2020-02-08", **given)
        bias = gridmos.analyse(model, grid=terrain, terrain=terrain).drop_attrs(deep=False)
        options = {"equations": model, "terrain": terrain, "init": "latest", "bias": bias}
        return [
            gridmos.extract(
                inputs, predictors=["height_above_terrain"], terrain=terrain, **given
            ).iloc[:, -1],
            gridmos.forecast(inputs, stations=stations, **options).speed,
            gridmos.forecast(inputs, grid=terrain, **options).speed,
        ]

    for found, expected in zip(every_stage(**objects), every_stage(**paths), strict=True):
        np.testing.assert_allclose(found, expected, atol=0.02)
