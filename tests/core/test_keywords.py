"""In Python a message names keywords, and the user's own words stay as they are."""

import pytest

import gridmos
from gridmos.core.keywords import naming_flags, spoken


@pytest.mark.parametrize(
    "path",
    ["runs/--old/gfs.nc", "runs/--out/a.nc", "--init/a.nc", "a --old b.nc", "--out.nc", "x(--out)"],
)
def test_a_path_is_named_as_it_was_given(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(gridmos.InputError) as caught:
        gridmos.inspect(path)
    assert path in str(caught.value)


@pytest.mark.parametrize(
    ("written", "in_python"),
    [
        ("Pass --overwrite to go on.", "Pass overwrite=True to go on."),
        ("Use a catalog (--source).", "Use a catalog (source)."),
        ("--overviews 3 leaves one row.", "overviews=3 leaves one row."),
        ("Pass --station 007.", "Pass station='007'."),
        ("Pass --station DSM, or --station ID.", "Pass station='DSM', or station=ID."),
        ("Give --with hrrr=INPUT", "Give blend={'hrrr': 'INPUT'}"),
        ("Pass --missing=-999", "Pass missing='-999'"),
        ("Pass --missing 'a=b'", "Pass missing='a=b'"),
        ("Pass --column 'u=it'\"'\"'s'.", "Pass columns={'u': \"it's\"}."),
        ("Pass --column u=A --column v=B.", "Pass columns={'u': 'A', 'v': 'B'}."),
        ("'a --units kt' is no number. Pass --units.", "'a --units kt' is no number. Pass units."),
        ("The model's --leads and stations' ids", "The model's leads and stations' ids"),
        ("sbatch refused --qos high.", "sbatch refused --qos high."),
    ],
)
def test_flags_become_keywords(written, in_python):
    assert spoken(written) == in_python
    with naming_flags():
        assert spoken(written) == written
