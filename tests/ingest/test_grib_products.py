"""GRIB as its producers write it: levels, kinds of product, local codes and framing."""

import logging
import zipfile

import numpy as np
import pytest

import gridmos
from tests.builders import grib_keys, grib_with, weather
from tests.ingest.gribs import catalog, constant, fields_of, first_values

PRESSURE = {"centre": 7, "shortName": "prmsl"}
U = {"discipline": 0, "parameterCategory": 2, "parameterNumber": 2}
TEN_METRES = {"typeOfLevel": "heightAboveGround", "level": 10}


def edition_1(value, parameter, kind, level, **keys):
    keys = {"centre": 233, "table2Version": 1, "indicatorOfParameter": parameter, **keys}
    return constant(value, 1, **keys, indicatorOfTypeOfLevel=kind, level=level)


def not_used(path):
    return dict(gridmos.inspect(path)["Input"].to_numpy())["not used"]


@pytest.mark.parametrize("text", ["", '[variables]\npres = "pressure@msl"'])
def test_harmonie_s_levels_of_no_height(tmp_path, text):
    messages = (
        edition_1(101000, 1, 103, 0),
        edition_1(95000, 1, 105, 0),
        edition_1(9806.65, 6, 105, 0),
    )
    ours = first_values(fields_of(tmp_path, *messages, source=catalog(tmp_path, text)))
    assert ours == {"pressure@msl": 1010, "pressure@surface": 950, "terrain": pytest.approx(1000)}


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        (lambda: edition_1(4, 33, 125, 1000), {"u@10m": 4}),
        (lambda: constant(5, 1, shortName="100u"), {"u@100m": 5}),
        (lambda: edition_1(100000, 2, 102, 0, timeRangeIndicator=13), {"pressure@msl": 1000}),
        (lambda: constant(6, centre=7, generatingProcessIdentifier=11, **U), {"u@10m": 6}),
        (
            lambda: constant(7, centre=74, **U | {"parameterNumber": 193}, **TEN_METRES),
            {"v@10m": 7},
        ),
    ],
    ids=["centimetres", "100 m", "COSMO analysis", "GFS-Wave", "DataHub"],
)
def test_producers_own_codes(tmp_path, message, expected):
    assert first_values(fields_of(tmp_path, message())) == expected


def test_terrain_needs_no_date(tmp_path):
    relief = bytearray(edition_1(190, 8, 1, 0))
    relief[20:24] = b"\xff" * 4
    assert first_values(fields_of(tmp_path, constant(1e5, **PRESSURE), relief))["terrain"] == 190


def test_a_catalog_names_a_local_parameter_and_picks_its_level(tmp_path):
    local = {"centre": 200, **U, "parameterNumber": 240}
    messages = [constant(k, **local, typeOfLevel="hybrid", level=k) for k in (1, 2)]
    with pytest.raises(gridmos.InputError, match=r"0\.2\.240.*source catalog"):
        fields_of(tmp_path, *messages)
    entry = '[variables]\n"0.2.240" = { field = "u@bl", units = "kt"%s }'
    with pytest.raises(gridmos.InputError, match='level = "105:1"'):
        fields_of(tmp_path, *messages, source=catalog(tmp_path, entry % ""))
    ours = fields_of(tmp_path, *messages, source=catalog(tmp_path, entry % ', level = "105:2"'))
    assert first_values(ours) == {"u@bl": 1.029}


@pytest.mark.parametrize(
    ("edition", "keys", "why"),
    [
        (1, {"marsType": "es"}, "spread"),
        (1, {"marsStream": "moda"}, "monthly mean"),
        (1, {"marsType": "fcmean"}, "mean over time"),
        (2, {"productDefinitionTemplateNumber": 2, "derivedForecast": 4}, "spread"),
        (2, {"productDefinitionTemplateNumber": 8, "typeOfStatisticalProcessing": 0}, "mean over"),
        (2, {"productDefinitionTemplateNumber": 6}, "percentile"),
        (2, {"typeOfGeneratingProcess": 7}, "analysis error"),
    ],
)
def test_statistics_are_never_taken_for_the_weather(tmp_path, edition, keys, why):
    with pytest.raises(gridmos.InputError, match=why) as refusal:
        fields_of(tmp_path, grib_with(constant(3, edition, shortName="10u"), **keys))
    assert "catalog" not in str(refusal.value)


@pytest.mark.parametrize("template", [1, 60, 117])
def test_a_mean_is_a_forecast_alone_and_no_member_beside_one(tmp_path, template):
    mean = constant(1e5, productDefinitionTemplateNumber=2, derivedForecast=0, **PRESSURE)
    member = constant(99000, productDefinitionTemplateNumber=template, number=5, **PRESSURE)
    assert "member" not in fields_of(tmp_path, mean).dims
    with pytest.warns(gridmos.GridmosWarning, match="ensemble mean"):
        both = fields_of(tmp_path, mean, member)
    assert both.member.values.tolist() == [5]
    assert first_values(both) == {"pressure@msl": 990}


@pytest.mark.parametrize(("section", "offset", "said"), [(4, 7, "4.40001"), (3, 12, "3.40001")])
def test_a_local_template_spoils_only_its_own_message(tmp_path, section, offset, said):
    local = bytearray(constant(1, centre=200, **U | {"parameterNumber": 241}))
    at = grib_keys(bytes(local), f"offsetSection{section}")[0] + offset
    local[at : at + 2] = (40001).to_bytes(2, "big")
    assert first_values(fields_of(tmp_path, constant(1e5, **PRESSURE), local)) == {
        "pressure@msl": 1000
    }
    assert said in not_used(tmp_path / "a")
    with pytest.raises(gridmos.InputError, match=said):
        fields_of(tmp_path, local)


@pytest.mark.parametrize(
    "stray", [b"G", b"\r\n--part\r\nContent-Type: x-GRIB file\r\nbytes 17777-\r\n"]
)
def test_stray_bytes_are_skipped_with_a_note(tmp_path, caplog, stray):
    with caplog.at_level(logging.INFO, "gridmos"):
        ours = fields_of(
            tmp_path, constant(1, shortName="10u"), stray, constant(2, shortName="10v"), stray
        )
    assert first_values(ours) == {"u@10m": 1, "v@10m": 2}
    assert "Stray bytes" in caplog.text


def test_a_message_that_has_lost_its_start_is_not_stray_bytes(tmp_path):
    with pytest.raises(gridmos.InputError, match="lost its start"):
        fields_of(tmp_path, constant(1, shortName="10u")[3:], constant(2, shortName="10v"))


@pytest.mark.parametrize(
    ("edition", "keys", "section", "offset", "harm"),
    [
        (1, {"bitmapPresent": 1}, 3, 0, b"\0\0\0"),  # a bitmap of no length
        (2, {"packingType": "grid_png"}, 7, 50, b"!"),
        (2, {"packingType": "grid_complex_spatial_differencing"}, 5, 11, b"\xff" * 4),  # NaN
    ],
)
def test_damage_that_would_abort_eccodes_or_blank_a_map(
    tmp_path, edition, keys, section, offset, harm
):
    values = np.linspace(270, 280, 16 * 31)
    message = grib_with(f"regular_ll_sfc_grib{edition}", values, shortName="2t", bitsPerValue=12)
    message = grib_with(message, values, **keys)
    at = grib_keys(message, f"offsetSection{section}")[0] + offset
    with pytest.raises(gridmos.InputError, match="is damaged"):
        fields_of(tmp_path, message[:at] + harm + message[at + len(harm) :]).compute()


def test_a_grib1_message_of_over_8_mb(tmp_path):
    grid = {"Ni": 3000, "Nj": 1501, "iDirectionIncrement": 10, "jDirectionIncrement": 10}
    grid |= {"latitudeOfFirstGridPointInDegrees": 55, "latitudeOfLastGridPointInDegrees": 40}
    values = np.linspace(270, 280, 3000 * 1501)
    large = grib_with("regular_ll_sfc_grib1", values, **grid, bitsPerValue=32)
    assert len(large) > 2**24
    ours = fields_of(tmp_path, large)["temperature@2m"].values
    np.testing.assert_allclose(ours.ravel()[::9999], values[::9999], atol=1e-3)


def test_a_zip_of_netcdf_and_grib_under_another_name(tmp_path, monkeypatch):
    monkeypatch.setenv("GRIDMOS_CACHE", str(tmp_path / "cache"))
    for value in (1, 2):  # the second download replaces the first
        with zipfile.ZipFile(tmp_path / "era5.nc", "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("data.grib", constant(value, shortName="10u"))
            archive.writestr("licence.txt", "")
        assert first_values(gridmos.open_fields(tmp_path / "era5.nc")) == {"u@10m": value}
    with zipfile.ZipFile(tmp_path / "two.zip", "w") as archive:
        for name in ("u@10m", "v@10m"):
            weather()[[name]].to_netcdf(tmp_path / "part")
            archive.write(tmp_path / "part", f"{name[0]}.nc")
    ours = gridmos.open_fields(tmp_path / "two.zip")
    np.testing.assert_array_equal(ours["v@10m"][..., ::-1, :], weather()["v@10m"])
    content = bytearray((tmp_path / "two.zip").read_bytes())
    content[5000] ^= 1
    (tmp_path / "bad.zip").write_bytes(content)
    with pytest.raises(gridmos.InputError, match="zip that cannot be read"):
        gridmos.open_fields(tmp_path / "bad.zip")


@pytest.mark.parametrize(("kinds", "members"), [((2, 3), [1, 101]), ((2,), [1])])
def test_a_negative_member_is_renumbered_only_beside_a_positive_one(tmp_path, kinds, members):
    keys = {"productDefinitionTemplateNumber": 1, "shortName": "10u", "perturbationNumber": 1}
    fields = fields_of(tmp_path, *(constant(k, **keys, typeOfEnsembleForecast=k) for k in kinds))
    assert fields.member.values.tolist() == members
    assert fields["u@10m"].values[0, :, 0, 0, 0].tolist() == list(kinds[::-1])


def test_harmonie_s_table_and_its_gust_components(tmp_path):
    keys = {"centre": 99, "table2Version": 253, "indicatorOfTypeOfLevel": 105, "level": 10}
    period = {"timeRangeIndicator": 2, "P1": 0, "P2": 1}
    fields = fields_of(
        tmp_path,
        constant(2, 1, **keys, indicatorOfParameter=33, P1=1),
        constant(-3, 1, **keys, **period, indicatorOfParameter=162),
        constant(4, 1, **keys, **period, indicatorOfParameter=163),
    )
    assert first_values(fields) == {"u@10m": 2, "gust@10m": 5}


@pytest.mark.parametrize("edition", [1, 2])
@pytest.mark.parametrize("area", [None, (10, 50), (-30, 20)])
def test_a_reduced_gaussian_grid_lies_where_eccodes_says(tmp_path, edition, area):
    message = grib_with(f"reduced_gg_pl_32_grib{edition}", shortName="t", level=850)
    if area:
        lon = grib_keys(message, "longitudes")[0]
        count = int(((lon - area[0] + 1e-6) % 360 <= area[1] - area[0] + 2e-6).sum())
        keys = {"longitudeOfFirstGridPointInDegrees": area[0] % 360}
        keys |= {"longitudeOfLastGridPointInDegrees": area[1]}
        keys |= {"numberOfDataPoints": count} if edition == 2 else {}
        message = grib_with(message, np.zeros(count), **keys)

    def true(lon, lat):
        return 270 + lat / 5 + 5 * np.sin(np.deg2rad(lon))

    values = true(*grib_keys(message, "longitudes", "latitudes"))
    ours = fields_of(tmp_path, grib_with(message, values, bitsPerValue=16))["temperature@850"][0, 0]
    assert ours.notnull().mean() > (0.8 if area else 0.9999)
    assert abs(ours - true(ours.longitude, ours.latitude)).max() < 0.07


def test_a_reduced_grid_with_a_row_of_one_point_is_refused(tmp_path):
    message = bytearray(grib_with("reduced_gg_pl_32_grib1", shortName="t", level=850))
    message[grib_keys(bytes(message), "offsetSection2")[0] + 33] = 1
    with pytest.raises(gridmos.InputError, match="rows do not add up"):
        fields_of(tmp_path, bytes(message))
