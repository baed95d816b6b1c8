"""WRF history files, after the tools that people use on them."""

import numpy as np
import pytest
import xarray as xr

import gridmos
from tests.builders import projected

CRS = "+proj=lcc +lat_1=30 +lat_2=60 +lat_0=30 +lon_0=-97 +R=6370000"
PLANE = ("south_north", "west_east")


def history():
    """The wind along the grid is linear in the column or row, and in log pressure."""
    _, lon, lat = projected(CRS, (-115, 40), 1e4, (6, 7))
    pressure = np.reshape([98000.0, 90000, 80000, 70000], (4, 1, 1))
    aloft = 10 * np.log(85000 / pressure)

    def variable(dims, values):
        sizes = {"bottom_top": 4, "south_north": 6, "west_east": 7}
        shape = [sizes[dim.removesuffix("_stag")] + dim.endswith("_stag") for dim in dims]
        return ("Time", *dims), np.broadcast_to(values, (2, *shape)).astype("f4")

    variables = {
        "XLONG": variable(PLANE, lon),
        "XLAT": variable(PLANE, lat),
        "U10": variable(PLANE, 3 + np.arange(7)),
        "V10": variable(PLANE, np.reshape([-4, -2], (2, 1, 1))),
        "PB": variable(("bottom_top", *PLANE), pressure + 100),
        "P": variable(("bottom_top", *PLANE), -100),
        "U": variable(("bottom_top", PLANE[0], "west_east_stag"), aloft + np.arange(8)),
        "V": variable(("bottom_top", "south_north_stag", PLANE[1]), aloft + np.arange(7)[:, None]),
        "Times": ("Time", np.array(["2024-01-01_06:00:00", "2024-01-01_07:00:00"], "S19")),
    }
    attrs = {"MAP_PROJ": 1, "TRUELAT1": 30.0, "TRUELAT2": 60.0, "STAND_LON": -97.0}
    return xr.Dataset(variables, attrs=attrs | {"START_DATE": "2024-01-01_00:00:00"})


def speed_at_850(given):
    fields = gridmos.open_fields(given, predictors=["u@850", "v@850"])
    return np.hypot(fields["u@850"], fields["v@850"]).values[0, 1, ::-1]


@pytest.mark.parametrize("tool", ["none", "packed", "transposed", "destaggered"])
def test_the_wind_aloft_after_a_tool(tmp_path, tool):
    given, encoding = history(), {}
    if tool == "packed":
        packing = {"dtype": "i2", "scale_factor": 0.01, "add_offset": 2.0, "_FillValue": -32767}
        encoding = dict.fromkeys(("U", "V", "P", "U10"), packing)
        encoding["PB"] = packing | {"scale_factor": 10.0}
    elif tool == "transposed":
        given = given.transpose(*reversed(list(given.dims)))
    elif tool == "destaggered":
        for name, dim in (("U", "west_east"), ("V", "south_north")):
            means = given[name].rolling({f"{dim}_stag": 2}).mean().dropna(f"{dim}_stag")
            given[name] = means.rename({f"{dim}_stag": dim})
    given.to_netcdf(tmp_path / "a", encoding=encoding)
    true = np.hypot(np.arange(7) + 0.5, np.arange(6)[:, None] + 0.5)
    np.testing.assert_allclose(speed_at_850(tmp_path / "a"), true, atol=0.02)
    ours, plain = (gridmos.open_fields(one)["u@10m"] for one in (tmp_path / "a", history()))
    xr.testing.assert_allclose(ours, plain, atol=0.01)


def test_a_crop_that_left_the_staggered_axes_whole():
    cropped = history().isel(south_north=slice(1, 5), west_east=slice(2, 6))
    ours, whole = gridmos.open_fields(cropped), gridmos.open_fields(history())
    assert list(ours) == ["u@10m", "v@10m"]
    np.testing.assert_allclose(ours["u@10m"], whole["u@10m"][..., 1:5, 2:6], atol=1e-3)
    with pytest.raises(gridmos.InputError, match="staggered axis was not cut"):
        speed_at_850(cropped)
