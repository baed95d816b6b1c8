import numpy as np
import pytest

import gridmos
from tests.methods.cases import EARLY, WIND, joined, pairs, published

pytestmark = pytest.mark.filterwarnings("ignore::gridmos.GridmosWarning")


@pytest.mark.parametrize("inflate", [False, True])
def test_it_leaves_each_station_unbiased(inflate):
    _, _, table, reports = pairs()
    model = published(method="bias-field", predictors=WIND, inflate=inflate)
    cases = joined(gridmos.forecast(table, equations=model, period=EARLY), reports)
    for name in ("u", "v", "speed"):
        bias = (cases[name] - cases[f"{name}_obs"]).groupby(cases.station).mean()
        floored = (cases[name] == 0).groupby(cases.station).any()  # which can only raise a speed
        assert bias[~floored].abs().max() < 1e-4
        assert bias.between(-1e-4, 0.1).all()


def test_the_saved_field_turns_generalized_into_bias_field(tmp_path):
    grids, box = pairs()[0], {"grid": "-105,33,-95,41", "resolution": 0.5}
    pooled, with_field = (
        published(method=method, predictors=WIND) for method in ("generalized", "bias-field")
    )
    field = gridmos.analyse(with_field, out=tmp_path / "bias.nc", **box)
    assert np.corrcoef(field.u_bias.mean("longitude"), -np.sin(field.latitude / 2))[0, 1] > 0.9
    assert 0 < field.u_bias_error.mean() < field.u_bias.std()
    given = {"init": "latest", **box}
    subtracted = gridmos.forecast(grids, equations=pooled, bias=tmp_path / "bias.nc", **given)
    direct = gridmos.forecast(grids, equations=with_field, smooth_field=True, **given)
    np.testing.assert_allclose(subtracted.u, direct.u, atol=0.02)


def test_a_station_with_speeds_alone_takes_its_neighbours_bias_of_the_vector():
    _, stations, table, reports = pairs()
    given = gridmos.read_observations(reports)
    given.loc[given.station == "S003", ["u", "v", "direction"]] = np.nan
    model = published(method="bias-field", predictors=WIND, observations=given)
    twin = stations[3:4].assign(station="twin")
    rows = table.query("station == 'S003'")
    own = gridmos.forecast(rows, equations=model, stations=stations[3:4])
    other = gridmos.forecast(
        rows.assign(station="twin"), equations=model, stations=twin, smooth_field=True
    )
    np.testing.assert_allclose(own.u, other.u, atol=1e-4)
    assert abs(own.speed - other.speed).max() > 0.01
