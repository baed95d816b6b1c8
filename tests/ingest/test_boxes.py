import pytest

import gridmos
from gridmos.ingest.targets import checked_box


@pytest.mark.parametrize("given", ["-100,35,-90,45.0", "(-100, 35, -90, 45)", (-100, 35, -90, 45)])
def test_a_box_is_numbers_or_text(given):
    assert checked_box(given, "--extent") == (-100, 35, -90, 45)


@pytest.mark.parametrize("given", ["W,S,E,N", "1234", "0,50,10,40", "nan,40,10,50", [0, 40, 10], 5])
def test_what_is_no_box_is_shown_as_it_was_given(given):
    with pytest.raises(gridmos.InputError, match="is not a box") as caught:
        checked_box(given, "--extent")
    assert str(given) in str(caught.value)
