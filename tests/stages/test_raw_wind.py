"""The weather model's own wind, beside the forecast."""

import numpy as np
import pytest

import gridmos
from tests.builders import IDENTITY, network, observe, weather

GRIDS, STATIONS = weather(2), network(4)


@pytest.fixture
def table(tmp_path):
    (tmp_path / "half.toml").write_text(IDENTITY.replace("= 1", "= 0.5"))
    return gridmos.forecast(GRIDS, equations=tmp_path / "half.toml", stations=STATIONS, raw=True)


def test_a_table_carries_it_and_is_verified_as_before(table):
    for name in ("u", "v", "speed"):
        assert table[f"raw_{name}"].values == pytest.approx(2 * table[name].values, abs=1e-5)
    assert table.raw_direction.values == pytest.approx(table.direction.values, abs=0.01)
    reports = observe(gridmos.extract(GRIDS, stations=STATIONS))
    plain = table.drop(columns=table.filter(like="raw_").columns)
    ours, theirs = (gridmos.verify(one, observations=reports)["Overall"] for one in (table, plain))
    assert ours.equals(theirs)


def test_a_meteogram_draws_it(table):
    lines = gridmos.draw_meteogram(table, station="S003").axes[0].lines
    drawn = {line.get_label(): np.asarray(line.get_ydata()) for line in lines}
    assert drawn["Raw model speed"] == pytest.approx(2 * drawn["Forecast speed"], abs=1e-5)


def test_a_cube_does_not():
    with pytest.raises(gridmos.InputError, match="is for a table"):
        gridmos.forecast(GRIDS, equations="raw", raw=True)
