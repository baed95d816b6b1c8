import numpy as np
import pytest
import xarray as xr
from PIL import Image

from gridmos.core.errors import GridmosWarning, InputError
from gridmos.cube.layout import GAP, UNFINISHED, WRITTEN
from gridmos.geometry.grid import LAT_LON, Grid
from gridmos.plots.scales import scale_for
from gridmos.stages.draw import draw_map


def shading(figure):
    return figure.axes[0].images[0]


def colours_at(figure, *points):
    figure.canvas.draw()
    pixels = np.asarray(figure.canvas.buffer_rgba())[::-1, :, :3]
    return [pixels[int(y), int(x)] for x, y in figure.axes[0].transData.transform(points)]


def test_a_marked_cell_is_drawn_in_place_and_a_missing_one_is_not_calm(make_cube, words):
    cube = make_cube(speed=0)
    cube["speed"].loc[{"longitude": -100, "latitude": 47}] = 20
    cube["speed"].loc[{"longitude": -92, "latitude": 38}] = np.nan
    figure = draw_map(cube, style="none")
    marked, calm, missing = colours_at(figure, (-99.7, 47.2), (-98.7, 47.2), (-92.2, 38.2))
    assert (marked == shading(figure).to_rgba(20, bytes=True)[:3]).all()
    assert (calm == shading(figure).to_rgba(0, bytes=True)[:3]).all()
    assert np.ptp(missing) == 0
    assert missing[0] < 210 < calm[0]
    assert "Hatched: no value" in words(figure)


def test_the_view_crops_to_the_values_or_to_the_extent(make_cube):
    cube = make_cube()
    assert shading(draw_map(cube, extent=[260, 35, 270, 40])).get_extent() == [
        -100.5,
        -89.5,
        34.5,
        40.5,
    ]
    cube["speed"] = cube["speed"].where((cube["longitude"] > -90) & (cube["latitude"] < 40))
    assert shading(draw_map(cube)).get_extent() == [-89.5, -79.5, 29.5, 39.5]


def test_a_view_across_the_seam_keeps_its_values_and_coasts(make_cube):
    grid = Grid(LAT_LON, np.arange(-180, 180.0, 2), np.arange(0, -61.0, -2))
    figure = draw_map(make_cube(grid, speed=grid.x % 360 / 10), extent=[160, -50, -170, -30])
    np.testing.assert_allclose(shading(figure).get_array()[0], np.arange(160, 191, 2) / 10)
    x, y = next(line for line in figure.axes[0].lines if line.get_gid() == "coast").get_data()
    assert np.nanmin(np.hypot(x - (178.55 - 360), y + 37.69)) < 0.2  # East Cape, New Zealand


def test_the_default_is_the_first_lead_of_the_latest_written_run(make_cube, words):
    status = [[WRITTEN, WRITTEN], [WRITTEN, WRITTEN], [UNFINISHED, GAP]]
    cube = make_cube(runs=3, leads=(6, 12), status=status, speed=np.arange(6).reshape(3, 2, 1, 1))
    figure = draw_map(cube)
    assert shading(figure).get_array().mean() == 2
    for fact in ("Valid 2024-01-02 06:00", "Run 2024-01-02 00:00", "Lead 6 h", "mine", "simulated"):
        assert fact in words(figure)
    assert shading(draw_map(cube, init="2024-01-01T01:00+01:00", lead=12)).get_array().mean() == 1
    for lead, cause in ((6, "unfinished"), (12, "a gap")):
        with pytest.raises(InputError, match=cause):
            draw_map(cube, init="2024010300", lead=lead)


def test_an_ensemble_needs_its_member_named(make_cube, words):
    cube = make_cube(members=(0, 5), speed=np.reshape([1, 2], (2, 1, 1, 1)))
    with pytest.raises(InputError, match="Give member, one of 0, 5"):
        draw_map(cube)
    figure = draw_map(cube, member=5)
    assert shading(figure).get_array().mean() == 2
    assert "Member 5" in words(figure)


@pytest.mark.parametrize(
    ("name", "start"), [("a.png", b"\x89PNG"), ("a.PDF", b"%PDF"), ("a.svg", b"<?xml")]
)
def test_formats_and_plain_titles(make_cube, words, tmp_path, name, start):
    figure = draw_map(make_cube(), out=tmp_path / name, title=r"$\nonsense{$ <b>")
    assert (tmp_path / name).read_bytes().startswith(start)
    assert words(figure).startswith("$\\nonsense{$ <b>\nValid")
    assert "simulated" in words(figure)
    with pytest.raises(InputError, match="already exists"):
        draw_map("absent.zarr", out=tmp_path / name)


def test_a_loop_keeps_one_scale_and_shows_its_gaps(make_cube, tmp_path):
    speed = np.reshape([2, 99, 18], (3, 1, 1))
    cube = make_cube(leads=(6, 12, 18), status=[[WRITTEN, GAP, WRITTEN]], speed=speed)
    with pytest.warns(GridmosWarning, match="no forecast at 12 h"):
        first = draw_map(cube, out=tmp_path / "loop.gif", style="none")
    assert shading(first).norm.vmax == 18
    x, y = first.axes[0].transData.transform((-99, 47.5))
    seen = []
    with Image.open(tmp_path / "loop.gif") as loop:
        for k in range(loop.n_frames):
            loop.seek(k)
            seen.append(loop.convert("RGB").getpixel((int(x), loop.height - int(y))))
    low, gap, high = seen
    np.testing.assert_allclose(
        [low, high], shading(first).to_rgba(np.array([2, 18]), bytes=True)[:, :3], atol=6
    )
    assert np.ptp(gap) < 4


def test_pressure_has_isobars_and_is_valid_a_day_later(make_cube, words):
    cube = make_cube(pressure_change=-3, pressure=np.linspace(1001, 1013, 31))
    figure = draw_map(cube[["pressure_change", "pressure"]])
    assert figure.axes[0].collections[0].levels.tolist() == [1004, 1008, 1012]
    assert shading(figure).norm.vmin == -shading(figure).norm.vmax <= -3
    assert "Valid 2024-01-02 06:00 UTC (change since 2024-01-01 06:00 UTC)" in words(figure)


def test_a_bias_field_shares_its_scale_with_its_stations(make_cube, tmp_path):
    maps = make_cube(speed_bias=0.5, speed_bias_error=0.1)[["speed_bias", "speed_bias_error"]]
    field = maps.squeeze(drop=True).drop_vars(["status", "valid_time"], errors="ignore")
    own = {"lon": [260, -90], "lat": [40, 35], "speed_bias": [-2, np.nan]}
    for name, values in own.items():
        field[f"station_{name}"] = xr.Variable("station", values, {"units": "m s-1"})
    field.to_netcdf(tmp_path / "bias.nc")
    figure = draw_map(tmp_path / "bias.nc", units="kt")
    dots, crosses = figure.axes[0].collections
    assert dots.get_offsets().tolist() == [[-100, 40]]
    assert crosses.get_offsets().tolist() == [[-90, 35]]
    assert dots.get_array()[0] == pytest.approx(-3.888, abs=1e-3)
    assert dots.norm.boundaries.tolist() == shading(figure).norm.boundaries.tolist()
    assert dots.norm.vmax == 4
    with pytest.raises(InputError, match="no runs, leads or members"):
        draw_map(tmp_path / "bias.nc", lead=6)


def test_scales_suit_their_variables():
    def colour(scale, value):
        return scale.colours(scale.norm(value))

    compass, bias = scale_for("compass", 10, 20), scale_for("signed", 0, 2)
    assert colour(compass, 359) == colour(compass, 1) != colour(compass, 180)
    assert colour(bias, -0.01) == colour(bias, 0.01)
    assert scale_for("share", 20, 30, whole=100).edges[[0, -1]].tolist() == [0, 100]
    assert scale_for("share", -0.15, 0.3).edges[0] == -0.2
    assert scale_for("spread", 1, 2).edges[[0, -1]].tolist() == [0, 2]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variable": "sped"}, "Did you mean 'speed'"),
        ({"lead": 7}, "no lead of 7 h. Choose from 6"),
        ({"init": "2024-01-05"}, "the nearest is 2024-01-01T00:00"),
        ({"init": "01/02/2024"}, "not a time"),
        ({"member": 1}, "not an ensemble"),
        ({"units": "km/h"}, "Use m/s, kt or mph"),
        ({"style": "arrows"}, "Unknown style"),
        ({"extent": [0, 40, 10, 50]}, "no value of speed within extent"),
        ({"extent": [1, 2, 3]}, "not a box"),
        ({"loop": True}, "ends in .gif"),
        ({"levels": [5]}, "Give rising numbers"),
        ({"levels": [0, 10, 5]}, "Give rising numbers"),
        ({"levels": [0, 90], "variable": "direction"}, "a scale of its own"),
        ({"timezone": "America/Gotham"}, "not a known time zone"),
        ({"observations": "obs.csv"}, "Give stations"),
        ({"raw": "gfs.nc", "variable": "direction"}, "no raw value of direction"),
    ],
)
def test_bad_options_leave_nothing(make_cube, tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        draw_map(make_cube(), out=tmp_path / "a.png", **options)
    assert not list(tmp_path.iterdir())


def test_bad_files(tmp_path):
    (tmp_path / "table.csv").write_text("station,speed\n")
    with pytest.raises(InputError, match="neither a Zarr cube nor NetCDF"):
        draw_map(tmp_path / "table.csv")
    with pytest.raises(InputError, match="does not exist"):
        draw_map(tmp_path / "absent.zarr")
    with pytest.raises(InputError, match="names no format"):
        draw_map(tmp_path / "absent.zarr", out=tmp_path / "a.bmp")


def test_cells_with_low_support_are_hatched_and_the_legend_says_why(make_cube, words):
    cube = make_cube(support=1.0)
    assert "Hatched" not in words(draw_map(cube))
    cube["support"] = cube["support"].where(cube["longitude"] < -90, 0.3)
    figure = draw_map(cube, style="none")
    area = figure.axes[0].collections[-1]
    inside = area.get_paths()[0].contains_points([(-79.6, 50.4), (-89, 40), (-91, 40)])
    assert inside.tolist() == [True, True, False]
    plain, hatched = (
        colours_at(figure, *((west + k / 50, 36.3) for k in range(150))) for west in (-99, -89)
    )
    assert not np.ptp(plain, axis=0).any()
    assert 0.03 < (np.array(hatched) != plain[0]).any(axis=1).mean() < 0.5
    assert "no training station resembles" in words(figure)
    assert "published equation" in words(draw_map(cube.assign_attrs(equations_method="published")))
    assert "raw model" not in words(draw_map(cube.assign_attrs(equations_first_guess="none")))
    assert "Hatched" not in words(draw_map(cube, extent=[-105, 35, -95, 45]))


def test_gusts_alone_and_their_products(make_cube, words):
    more = {"gust": 30 * np.eye(21, 31), "gust_p10": 9, "prob_gust_above_34kt": 0.3}
    cube = make_cube(**more)[list(more)]
    figure = draw_map(cube, units="kt")
    assert "Highest: 58.3 kt, at 50°N 110°W" in words(figure)
    assert "Barbs" not in words(figure)
    assert shading(draw_map(cube, variable="prob_gust_above_34kt")).norm.vmax == 100
    assert shading(draw_map(cube["gust_p10"])).norm.vmax == 9


def test_a_selection_from_a_cube_keeps_its_times(make_cube, words):
    cube = make_cube(runs=2, leads=(6, 12), speed=np.arange(4).reshape(2, 2, 1, 1))
    for part in (cube.isel(init_time=0, lead_time=1), cube["speed"][0, 1]):
        figure = draw_map(part)
        assert shading(figure).get_array().mean() == 1
        assert "Valid 2024-01-01 12:00" in words(figure)


def test_a_storm_changes_hue_at_gale_force_and_still_darkens_all_the_way():
    scale = scale_for("size", 0, 50, gale=17.5)
    red, green, blue = scale.colours(scale.norm(np.array([16, 19, 45])))[:, :3].T
    assert (green[0] > red[0], red[2] > green[2], blue[1] > green[1]) == (True, True, True)
    assert scale_for("size", 0, 121, gale=34).edges[[1, 7, 8, -1]].tolist() == [5, 35, 45, 125]
    assert (np.diff(scale.colours.colors[:, :3] ** 2.2 @ [0.21, 0.72, 0.07]) < 0).all()
