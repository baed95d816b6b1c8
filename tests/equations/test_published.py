import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr
from scipy import ndimage

import gridmos
from gridmos.core import wind
from gridmos.model import summation
from tests.builders import (
    GFS,
    KNOT,
    NAM,
    OMEGA,
    G,
    R,
    grib_fields,
    grib_keys,
    grib_with,
    lat_lon,
    station_list,
)

# Table 4 of Best (1980), in its own order: hour, predictor, smoothed, u, v, speed
TABLE_4 = """
18 v bl 5 -.048099 .33950 -.003
24 v 850 5 -.17071 .23297 .267
24 u bl 5 .26536 -.0051883 -.066
24 v 700 0 .0090272 -.0070011 -.162
24 v bl 5 .058289 .22539 -.091
18 vg 850 0 -.0013232 .028699 -.065
24 ug 850 5 .095835 .045361 -.310
18 u bl 5 .32716 .21299 .022
12 u 850 0 .29993 -.041197 -.043
12 gh 850 0 .0015617 .0003457 -.007
12 s 850 0 .023402 .033577 .134
24 s 700 5 .026652 -.059801 -.098
24 vort 500 5 .05696 .0064022 .096
18 sg 850 0 .019944 -.014572 .066
18 s 850 5 .046210 -.065162 .227
24 s 850 5 -.016567 .031666 .338
12 v 850 0 -.023138 .25658 .108
18 rh 0 5 -.0089797 -.026422 -.014
18 drh bl 5 -.0040505 -.0073639 .035
18 west 0 0 .028722 -.0053546 -.006
"""


@pytest.fixture(scope="module")
def three_leads(data, tmp_path_factory):
    """The NAM sample, shifted differently at 12, 18 and 24 h."""
    folder, fields = tmp_path_factory.mktemp("leads"), {}
    for message in grib_fields(data / NAM):
        name, kind, level, values = grib_keys(
            message, "shortName", "typeOfLevel", "level", "values"
        )
        level = (
            "bl"
            if (kind, level) == ("pressureFromGroundLayer", 3000)
            else level * (kind == "isobaricInhPa")
        )
        for lead in (12, 18, 24) if name in ("u", "v", "gh", "r") and level else ():
            moved = ndimage.shift(
                values.reshape(65, 93), (0, lead // 3 - 4), order=0, mode="mirror"
            )
            new = grib_with(message, moved, forecastTime=lead, packingType="grid_simple")
            fields[lead, name, str(level)] = grib_keys(new, "values")[0].reshape(65, 93)
            with (folder / f"f{lead}").open("ab") as file:
                file.write(new)
    lon, lat = (a.reshape(65, 93) for a in grib_keys(message, "longitudes", "latitudes"))
    return folder, fields, lon, lat


def table_4(fields, lon, lat):
    scale = (
        pyproj.Proj(f"+proj=lcc +lat_1=25 +lat_2=25 +lon_0=-95 +R={R}")
        .get_factors(lon, lat)
        .parallel_scale
    )
    metres, turn = 81271 / scale, np.exp(-1j * np.deg2rad(lon - 265) * np.sin(np.deg2rad(25)))

    def to_190_km(values):
        widths = 190e3 / metres[:, 46]
        shares = (
            np.clip(widths[:, None] / 2 + 0.5 - np.abs(np.arange(-2, 3)), 0, 1) / widths[:, None]
        )
        for axis in (1, 1, 0, 0):
            values = sum(shares[:, [k + 2]] * np.roll(values, k, axis) for k in range(-2, 3))
        return values

    def predictor(hour, name, level):
        if name in ("u", "v", "s"):
            vector = (fields[hour, "u", level] + 1j * fields[hour, "v", level]) * turn
        elif name in ("ug", "vg", "sg"):
            dy, dx = np.gradient(to_190_km(fields[hour, "gh", level])) / metres
            vector = G / (2 * OMEGA * np.sin(np.deg2rad(lat))) * (-dy + 1j * dx) * turn
        elif name == "vort":
            u, v = (to_190_km(fields[hour, part, level]) * metres for part in "uv")
            return 1e5 * (np.gradient(v, axis=1) - np.gradient(u, axis=0)) / metres**2
        elif name == "rh":
            depths = {950: 25, 900: 50, 850: 50, 800: 50, 750: 55}
            return sum(d * fields[hour, "r", str(p)] for p, d in depths.items()) / 230
        elif name == "drh":
            return fields[18, "r", "bl"] - fields[12, "r", "bl"]
        else:
            return 360 - lon if name == "west" else fields[hour, name, level]
        return {"u": np.real, "v": np.imag, "s": np.abs}[name[0]](vector)

    total = np.array([-5.9429, 2.3240, 17.106])[:, None, None]
    for row in TABLE_4.strip().splitlines():
        hour, name, level, five, *coefficients = row.split()
        values = predictor(int(hour), name, level)
        if five == "5":
            values = ndimage.convolve(values, np.array([[0, 1, 0], [1, 1, 1], [0, 1, 0]]) / 5)
        total = total + np.array(coefficients, float)[:, None, None] * values
    return total


@pytest.mark.parametrize("inflate", [None, False])
def test_best1980_agrees_with_a_plain_evaluation_of_table_4(three_leads, inflate):
    folder, *grib = three_leads
    u, v, speed = table_4(*grib)
    speed = np.maximum(speed if inflate is False else 9.22 + (speed - 9.22) / 0.556, 0)
    with pytest.warns(gridmos.GridmosWarning, match="lead 12, 24 h"):
        cube = gridmos.forecast(folder, equations="best1980", inflate=inflate, outside_domain=True)
    assert cube.lead_time.values.tolist() == [18 * 3600 * 10**9]
    ours = cube[["u", "v", "speed"]].to_array().values[:, 0, 0, ::-1]
    inner = np.s_[:, 8:-8, 8:-8]
    np.testing.assert_allclose(ours[inner], KNOT * np.array([u, v, speed])[inner], atol=0.01)


def westerly(knots, **times):
    lat, lon = np.arange(34, 45.0), np.arange(-96, -84.0)
    z = 100 + 2 * OMEGA * R * knots * KNOT / G * (np.cos(np.deg2rad(lat)) - 0.77)[:, None]
    return lat_lon({"height@1000": z}, lat, lon, **times)


def test_glahn1970_turns_10_kt_from_270_into_3_7_kt_from_240():
    row = gridmos.forecast(
        westerly(10), equations="glahn1970", stations=station_list([-90.0], [40.0])
    ).iloc[0]
    assert (row.speed / KNOT, row.direction) == pytest.approx((3.7, 240), abs=0.01)


def test_st_louis_as_printed():
    report = pd.DataFrame(
        {"station": ["S000"], "time": [pd.Timestamp("2020-01-01T07")], "u": 3 * KNOT, "v": 4 * KNOT}
    )
    given = {
        "equations": "glahn1970-stlouis",
        "stations": station_list([-90.37], [38.75]),
        "leads": 12,
    }
    row = gridmos.forecast(westerly(10, leads=[12, 18]), observations=report, **given).iloc[0]
    truth = [
        0.482 + 1.85 + 0.276 * 4,
        0.194 + 1.64 - 0.005 * 3 + 0.170 * 4,
        1.576 + 2.39 + 0.175 * 5 + 0.27,
    ]
    np.testing.assert_allclose([row.u / KNOT, row.v / KNOT, row.speed / KNOT], truth, atol=0.005)
    with pytest.raises(gridmos.InputError, match="observations="):
        gridmos.forecast(westerly(10, leads=[12, 18]), **given)
    with pytest.raises(gridmos.InputError, match="12 UTC only"):
        gridmos.forecast(
            westerly(10, leads=[12, 18], times=["2020-01-01T06"]), observations=report, **given
        )


def test_cells_outside_the_domain_are_missing_unless_asked_for(data):
    for outside in (False, True):
        speed = gridmos.forecast(
            data / GFS, equations="glahn1970", outside_domain=outside
        ).speed.squeeze()
        assert speed.sel(latitude=40, longitude=-100).notnull()
        assert speed.sel(latitude=-40, longitude=20).notnull() == outside


def test_a_users_equation_in_other_units_less_a_bias_field(tmp_path):
    (tmp_path / "mine.toml").write_text(
        'units = "kt"\n'
        'terms = [{ predictor = "temperature@850", units = "degC", u = 1, v = -2, speed = 3 }]'
    )
    dataset = lat_lon({"temperature@850": 283.15}, [39, 40, 41], [-101, -100, -99])
    bias = xr.DataArray(
        [[0.0, 2], [0, 2]], {"lat": [30.0, 50], "lon": [250.0, 270]}, attrs={"units": "kt"}
    )
    xr.Dataset({"u_bias": bias, "v_bias": bias, "speed_bias": bias}).to_netcdf(tmp_path / "bias.nc")
    given = {"equations": tmp_path / "mine.toml", "bias": tmp_path / "bias.nc"}
    cell = gridmos.forecast(dataset, **given).sel(latitude=40, longitude=-100).squeeze()
    row = gridmos.forecast(dataset, stations=station_list([-100.0], [40.0]), **given).iloc[0]
    for result in (cell, row):
        np.testing.assert_allclose(
            [result.u, result.v, result.speed], KNOT * np.array([9, -21, 29]), atol=0.01
        )


def test_the_compiled_direction_is_the_plain_one():
    u, v = np.random.default_rng(0).normal(size=(2, 20000)).round(1).astype("f4")
    ours, plain = summation.direction(u, v), wind.direction(u, v)
    assert np.array_equal(np.isnan(ours), (u == 0) & (v == 0))
    assert np.nanmax(np.abs(wind.turn(ours, plain))) < 1e-3
    assert 0 <= np.nanmin(ours) <= np.nanmax(ours) < 360


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        ("valid_hours = [6]\n{}", "Move it into 'domain'"),
        ('{}[domain]\nunits = "kt"\n', "Move it above the first table"),
    ],
)
def test_a_key_in_the_wrong_table_is_told_where_it_belongs(identity, text, remedy):
    identity.write_text(text.format(identity.read_text()))
    with pytest.raises(gridmos.InputError, match=remedy):
        gridmos.load_model(identity)
