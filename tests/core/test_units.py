import pandas as pd
import pytest

import gridmos
from gridmos.core.units import conversion


def test_dm_is_a_decimetre_on_the_ground_and_a_decametre_aloft():
    listed = pd.DataFrame({"station": ["A"], "lat": [52.1], "lon": [5.2], "elevation": [19]})
    assert gridmos.read_stations(listed, elevation_units="dm").elev_m[0] == pytest.approx(1.9)
    assert conversion("dm", "m", where="height@500") == (10, 0)
