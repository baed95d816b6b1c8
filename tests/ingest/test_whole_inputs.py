"""An input is what was scanned, and is whole."""

import bz2
import errno
import gzip
import os
import shutil
import sys
import zipfile

import netCDF4
import numcodecs
import numpy as np
import pytest
import xarray as xr
import zarr

import gridmos
from gridmos.core.errors import Outage
from gridmos.engine.grid_rows import GridRows
from gridmos.geometry.grid import Window
from gridmos.geometry.mesh import Mesh
from gridmos.ingest.bias import read_bias
from gridmos.ingest.files import ChangedInput, InputFile
from gridmos.ingest.inputs import open_archive
from gridmos.ingest.selection import Selection
from gridmos.ingest.stores import NetcdfStore
from gridmos.model.predictands import PREDICTANDS
from gridmos.runtime import clock
from tests.builders import R, lat_lon, projected, weather
from tests.ingest.gribs import constant

LARGE = (40, 50)
PACKED = {"dtype": "i2", "scale_factor": 0.01, "_FillValue": -32767}


def winds(seed=0, **options):
    given = weather(2, seed=seed, shape=LARGE, **options)
    return given[["u@10m", "v@10m"]].rename({"u@10m": "u10", "v@10m": "v10"})


def write(form, path, seed):
    """The same times and size, whatever the seed."""
    grib = constant(5.0 + seed, 1, shortName="10u") + constant(1.0, 1, shortName="10v")
    if form in ("grib", "bz2"):
        path.write_bytes(bz2.compress(grib) if form == "bz2" else grib)
    elif form == "zip":
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("a.grib", grib)
    elif form.startswith("zarr"):
        winds(seed).chunk(init_time=1, lead_time=1).to_zarr(path, zarr_format=int(form[-1]))
    else:
        winds(seed).to_netcdf(path, format=form)


def first_batch(path, terms=("u@10m",)):
    archive = open_archive(path, Selection())
    needs = GridRows(archive).require(terms)
    mesh = Mesh(archive.grid, Window.whole(archive.grid))
    return archive, needs.batch(archive, archive.cases), lambda b: b.frames(mesh, needs.fields)


@pytest.mark.parametrize(
    "form", ["grib", "bz2", "zip", "NETCDF4", "NETCDF3_64BIT", "zarr2", "zarr3"]
)
def test_an_input_that_is_replaced_is_refused_and_is_no_gap(tmp_path, form):
    write(form, tmp_path / "latest", 0)
    write(form, tmp_path / "next", 1)
    archive, batch, frames = first_batch(tmp_path / "latest")
    frames(batch)["u@10m"]
    archive.confirm()
    os.rename(tmp_path / "latest", tmp_path / "old")
    os.rename(tmp_path / "next", tmp_path / "latest")
    with pytest.raises(ChangedInput, match="latest has changed"):
        batch.attempt(lambda part, _: frames(part)["u@10m"], allow_gaps=True)


@pytest.mark.parametrize("change", ["rewritten", "removed"])
def test_one_chunk_that_changes_is_noticed(tmp_path, change):
    write("zarr2", tmp_path / "a", 0)
    archive, batch, frames = first_batch(tmp_path / "a")
    if change == "rewritten":
        zarr.open_array(tmp_path / "a/u10", mode="r+")[1, 1] = 3
    else:
        (tmp_path / "a/u10/1.1.0.0").unlink()
    for look in (lambda: frames(batch)["u@10m"], archive.confirm):
        with pytest.raises(ChangedInput):
            look()


@pytest.mark.parametrize(
    ("version", "encoding", "tile"),
    [
        (3, PACKED, 20),
        (3, PACKED | {"compressors": zarr.codecs.BloscCodec()}, 40),
        (3, {"fill_value": 0.0}, 20),
        (3, {}, 20),
        (2, {"_FillValue": None, "compressors": numcodecs.Blosc()}, 40),
    ],
)
def test_an_unwritten_chunk_is_missing_whatever_its_fill(tmp_path, version, encoding, tile):
    given = winds()
    given.u10[0, 0, 0, 0] = 0  # a true zero stays
    tiled = given.chunk(init_time=1, lead_time=1, lat=tile)
    tiled.to_zarr(tmp_path / "a", zarr_format=version, encoding={"u10": encoding})
    (tmp_path / "a/u10" / ("c/1/0/0/0" if version == 3 else "1.0.0.0")).unlink()
    given.u10[1, 0, :tile] = np.nan
    _, batch, frames = first_batch(tmp_path / "a")
    with pytest.warns(gridmos.GridmosWarning, match="never written"):
        ours = frames(batch)["u@10m"]
    np.testing.assert_allclose(ours[:, ::-1], given.u10.values.reshape(4, *LARGE), atol=0.006)
    assert batch.unwritten() == {2}


@pytest.mark.parametrize(
    ("leads", "lost", "expected"),
    [
        ((6, 12), "lead_time", "refused"),
        ((24,), "lead_time", "doubted"),
        ((0, 6), "init_time", "doubted"),
        ((0,), None, "doubted"),
        ((0, 6), None, "read"),
    ],
)
def test_an_absent_chunk_of_times_never_misdates_in_silence(
    tmp_path, recwarn, leads, lost, expected
):
    since = {"init_time": {"units": "hours since 2010-01-01"}} if lost else {}
    winds(leads=leads).isel(init_time=[0]).to_zarr(tmp_path / "a", zarr_format=3, encoding=since)
    if lost:
        shutil.rmtree(tmp_path / "a" / lost / "c")
    if expected == "refused":
        with pytest.raises(gridmos.InputError, match=r"'lead_time' .* values repeat"):
            gridmos.open_fields(tmp_path / "a")
    else:
        assert gridmos.open_fields(tmp_path / "a").sizes["lead_time"] == len(leads)
        assert any("not stored" in str(one.message) for one in recwarn) == (expected == "doubted")


@pytest.mark.parametrize("zero_from", [None, 15, 0])
def test_an_absent_chunk_of_a_bias_is_missing_unless_it_may_be_zero(tmp_path, zero_from):
    field = winds().u10[0, :1].assign_attrs(units="m/s") * 0 + 5
    if zero_from is not None:
        field[:, zero_from:] = 0
    given = xr.Dataset(dict.fromkeys(("u_bias", "v_bias", "speed_bias"), field)).chunk(lat=20)
    given.to_zarr(tmp_path / "a", zarr_format=3, encoding=dict.fromkeys(given, PACKED))
    if zero_from is None:
        (tmp_path / "a/u_bias/c/0/1/0").unlink()
        field[:, 20:] = np.nan
    said = "never written" if zero_from is None else "read as 0"
    with pytest.warns(gridmos.GridmosWarning, match=f"u_bias.*{said}"):
        ours = read_bias(tmp_path / "a", PREDICTANDS["wind"], "a model")[0]
    np.testing.assert_allclose(ours.values[::-1], field[0])


def test_a_mask_is_not_unwritten_and_dry_chunks_stay_dry(tmp_path):
    given = winds()
    given.u10[..., :3] = np.nan
    given["rain"] = xr.zeros_like(given.v10, "i2")
    given.to_zarr(tmp_path / "a", zarr_format=3, encoding={"u10": PACKED})
    _, batch, frames = first_batch(tmp_path / "a")
    assert np.isnan(frames(batch)["u@10m"]).sum() == 4 * 40 * 3
    assert not batch.unwritten()
    assert (gridmos.open_fields(tmp_path / "a", predictors=["rain"]).rain == 0).all()


@pytest.mark.parametrize("encoding", [{}, PACKED | {"add_offset": 3.0}])
def test_the_zero_tail_of_a_preallocated_classic_file_is_missing(tmp_path, encoding):
    given, path = winds(), tmp_path / "a"
    coordinates_first = xr.Dataset(coords=given.coords).assign(given.data_vars)
    coordinates_first.to_netcdf(path, format="NETCDF3_64BIT", encoding={"v10": encoding})
    lost = 2500 * (2 if encoding else 4)
    path.write_bytes(path.read_bytes()[:-lost] + bytes(lost))
    given.v10[1, 1], given.v10[1, 0, 30:], given.v10[1, 0, 29, -1] = np.nan, np.nan, np.nan
    with pytest.warns(gridmos.GridmosWarning, match="never written"):
        ours = gridmos.open_fields(path)["v@10m"].values
    np.testing.assert_allclose(ours[..., ::-1, :], given.v10, atol=0.006)


def stored(given, path, form="NETCDF4", **encoding):
    """With the coordinates first, as most writers have them."""
    ordered = xr.Dataset(coords=given.coords).assign(given.data_vars)
    ordered.to_netcdf(path, format=form, encoding=dict.fromkeys(given, encoding))
    return path


def both(fields):
    return np.stack([fields[name].values for name in ("u@10m", "v@10m")])


@pytest.mark.parametrize("lost", [(0.7, 1), (0.55, 1), (0.4, 0.7), (0.85, 0.87)])
@pytest.mark.parametrize(
    ("form", "encoding"),
    [("NETCDF4", {}), ("NETCDF4", PACKED), ("NETCDF3_64BIT", {}), ("NETCDF3_64BIT", PACKED)],
)
def test_a_half_copied_netcdf_never_gives_a_wrong_wind(tmp_path, form, encoding, lost):
    path = stored(winds(), tmp_path / "a", form, **encoding)
    truth, content = both(gridmos.open_fields(path)), bytearray(path.read_bytes())
    with netCDF4.Dataset(path) as file:
        file.set_auto_maskandscale(False)
        order = "<" if form == "NETCDF4" else ">"
        u, v = (file[n][:].astype(file[n].dtype.newbyteorder(order)) for n in ("u10", "v10"))
    for number, maps in enumerate((u, v)):  # the shares are of both variables together
        at = content.index(maps.tobytes())
        start, stop = (int(np.clip(2 * share - number, 0, 1) * maps.nbytes) for share in lost)
        content[at + start : at + stop] = bytes(stop - start)
    path.write_bytes(content)
    with pytest.warns(gridmos.GridmosWarning, match="never written"):
        ours = both(gridmos.open_fields(path))
    missing = np.isnan(ours)
    np.testing.assert_array_equal(ours[~missing], truth[~missing])
    assert missing.mean() == pytest.approx(lost[1] - lost[0], abs=0.001)


def test_a_tear_is_followed_through_tiles_and_into_a_window(tmp_path):
    given = winds()
    given.v10[1, 1, 20:, 25:], given.v10[1, 1, 35:, :25] = 0, 0
    path = stored(given, tmp_path / "a", chunksizes=(1, 1, 20, 25))
    with (
        NetcdfStore(InputFile.at(str(path))).variable("v10") as fetch,
        pytest.warns(gridmos.GridmosWarning, match="never written"),
    ):
        assert np.isnan(fetch((1, 1, slice(None), slice(None)))).sum() == 500 + 125 + 1
        assert np.isnan(fetch((1, slice(2), slice(19, 21), slice(24, 26)))).sum() == 1


def test_a_writer_that_stopped_between_two_maps(tmp_path):
    given = winds()
    given.v10[1, 1] = 0
    with pytest.warns(gridmos.GridmosWarning, match="never written"):
        ours = both(gridmos.open_fields(stored(given, tmp_path / "a")))
    assert np.isnan(ours[1, 1, 1]).all() and np.isnan(ours).sum() == 40 * 50


@pytest.mark.parametrize("kind", ["idealised", "patch", "calm", "coarse", "pole"])
def test_true_zeros_are_read_as_they_are(tmp_path, kind):
    given = weather(1, shape=(40, 100))[["u@10m", "v@10m"]].rename({"u@10m": "u10", "v@10m": "v10"})
    row, column = np.indices((40, 100))
    v = given.v10.values
    v[:] = {
        "idealised": 0,
        "patch": np.where((row > 10) & (column > 20), 0, v),
        "calm": np.where(row > 20 + 5 * np.sin(column / 9), 0, v),
        "coarse": np.rint((row - 20) / 8),
        "pole": np.where(row == 39, 0, v),
    }[kind]
    ours = gridmos.open_fields(stored(given, tmp_path / "a"))
    np.testing.assert_array_equal(both(ours), both(gridmos.open_fields(given)))


def test_what_the_netcdf_library_leaves_in_unwritten_integers_is_missing(tmp_path):
    winds()[["v10"]].to_netcdf(tmp_path / "a")
    with netCDF4.Dataset(tmp_path / "a", "a") as file:
        u10 = file.createVariable("u10", "i2", file["v10"].dimensions)
        u10.setncatts({"units": "m/s", "scale_factor": 0.001})
        u10[0] = 4
    ours = gridmos.open_fields(tmp_path / "a")["u@10m"][:, 0, 0, 0]
    np.testing.assert_allclose(ours, [4, np.nan], rtol=1e-6)


def test_a_large_map_with_no_wind_at_all_is_missing():
    given = winds()
    given.u10[0, 0], given.v10[0] = 0, 0
    with pytest.warns(gridmos.GridmosWarning, match="zero in every cell"):
        ours = gridmos.open_fields(given).compute()
    for name in ("u@10m", "v@10m"):  # one component alone may be zero
        assert ours[name].isnull().mean(("latitude", "longitude")).values.tolist() == [
            [1, 0],
            [0, 0],
        ]
    small = lat_lon({"u@10m": 0, "v@10m": 0}, [40, 41], [0, 1])
    assert (gridmos.open_fields(small)["u@10m"] == 0).all()


@pytest.mark.parametrize("times", [2_000_000_000, 50_000_000])
def test_a_header_that_declares_too_many_times(tmp_path, times):
    with netCDF4.Dataset(tmp_path / "a", "w") as file:
        for name, size in (("time", times), ("lat", 2), ("lon", 2)):
            file.createDimension(name, size)
            file.createVariable(name, "f8", (name,), chunksizes=(2,))[:2] = [0, 1]
        file["time"].units = "hours since 2020-01-01"
        file.createVariable("u10", "f4", ("time", "lat", "lon"), chunksizes=(1, 2, 2)).units = "m/s"
    with pytest.raises(gridmos.InputError, match=f"{times:,} .* over the limit"):
        gridmos.inspect(tmp_path / "a")


@pytest.mark.parametrize(("metres", "same"), [(53, True), (300, False)])
def test_a_grid_that_moved_as_little_as_hrrr_s_is_one_grid(metres, same):
    crs = f"+proj=lcc +lat_1=38.5 +lat_2=38.5 +lat_0=38.5 +lon_0=-97.5 +R={R}"
    old = projected(crs, (-100, 40), 3000, (5, 5))[0]
    old["t2m"] = ("y", "x"), np.full((5, 5), 280.0), {"units": "K"}
    x = old.x.copy(data=old.x + metres)
    new = old.assign_coords(x=x.variable, time=np.datetime64("2020-01-02"))
    if same:
        assert gridmos.open_fields([old, new]).sizes["init_time"] == 2
    else:
        with pytest.raises(gridmos.InputError, match="different grids"):
            gridmos.open_fields([old, new])


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress])
@pytest.mark.parametrize("form", ["grib", "NETCDF4"])
def test_compressed_files(tmp_path, pack, form):
    write(form, tmp_path / "plain", 0)
    packed = pack((tmp_path / "plain").read_bytes())
    (tmp_path / "a").write_bytes(packed)
    xr.testing.assert_equal(*(gridmos.open_fields(tmp_path / name) for name in ("a", "plain")))
    (tmp_path / "a").write_bytes(packed[:-20])
    with pytest.raises(gridmos.InputError, match="cannot be unpacked"):
        gridmos.open_fields(tmp_path / "a")


def test_a_compressed_file_that_would_fill_the_disk(tmp_path, monkeypatch):
    monkeypatch.setattr("gridmos.core.limits.PACKING_FREE_BYTES", 1000)
    (tmp_path / "a").write_bytes(bz2.compress(b"GRIB" + bytes(10**6)))
    with pytest.raises(gridmos.InputError, match="too large"):
        gridmos.open_fields(tmp_path / "a")


def test_an_icechunk_store_is_read_at_one_snapshot(tmp_path, monkeypatch):
    icechunk = pytest.importorskip("icechunk")
    path = tmp_path / "folder/a"
    repository = icechunk.Repository.create(icechunk.local_filesystem_storage(str(path)))

    def commit(seed):
        session = repository.writable_session("main")
        winds(seed).to_zarr(session.store, mode="w", consolidated=False)
        session.commit("A run")

    commit(0)
    fields = gridmos.open_fields(path.parent)
    commit(1)
    xr.testing.assert_equal(fields, gridmos.open_fields(winds(0)))
    shutil.rmtree(path / "chunks")
    with pytest.raises(gridmos.InputError, match="cannot be read as Icechunk"):
        gridmos.open_fields(path).compute()
    monkeypatch.setitem(sys.modules, "icechunk", None)
    with pytest.raises(gridmos.InputError, match=r"is an Icechunk store.*\[icechunk\]"):
        gridmos.open_fields(path)


@pytest.mark.parametrize(
    ("form", "call"),
    [
        ("NETCDF4", "netCDF4.Dataset"),
        ("zarr3", "zarr.open_array"),
        ("grib", "gridmos.ingest.grib.scanning.decode_window"),
    ],
)
def test_a_failing_disk_is_an_outage_and_no_gap(tmp_path, monkeypatch, form, call):
    def fail(*_, **__):
        raise OSError(errno.ESTALE, "Stale file handle")

    write(form, tmp_path / "a", 0)
    _, batch, frames = first_batch(tmp_path / "a")
    monkeypatch.setattr(clock, "sleep", lambda seconds: None)
    monkeypatch.setattr(call, fail)
    with pytest.raises(Outage, match="Stale"):
        batch.attempt(lambda part, _: frames(part)["u@10m"], allow_gaps=True)
