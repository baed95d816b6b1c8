import numpy as np
import pandas as pd
import pytest

from gridmos.core.errors import GridmosWarning, InputError
from gridmos.verification.pairs import common_cases
from gridmos.verification.scores import score_table

WIND = ("u", "v", "speed", "direction")


def test_methods_are_scored_on_the_same_cases(make_pairs, caplog):
    caplog.set_level("INFO")
    pairs = make_pairs()
    pairs.loc[360:369, list(WIND)] = np.nan
    pairs.loc[370:374, ["u", "v", "direction"]] = np.nan  # variable winds
    before = pairs.copy()
    table = score_table(common_cases(pairs))
    assert (list(table.n), list(table.n_vector)) == ([350, 350], [345, 345])
    assert table.speed_mae[0] == pytest.approx(score_table(pairs[10:360]).speed_mae[0])
    assert table.vector_rmse[0] == pytest.approx(score_table(pairs[15:360]).vector_rmse[0])
    assert "Left out 10 speed cases" in caplog.text
    pd.testing.assert_frame_equal(pairs, before)


def test_a_sparse_method_does_not_shrink_the_sample(make_pairs):
    pairs = make_pairs({"local": 1, "persistence": 3, "raw model": 2})
    pairs = pairs[(pairs.method != "persistence") | (pairs.station == "A")]
    with pytest.warns(GridmosWarning, match="'persistence' has only 120 of the 360"):
        assert list(score_table(common_cases(pairs)).n) == [360, 120, 360]


def test_an_empty_method_is_left_out(make_pairs):
    pairs = make_pairs()
    pairs.loc[pairs.method == "local", list(WIND)] = np.nan
    with pytest.warns(GridmosWarning, match="'local' has no values"):
        assert common_cases(pairs).method.value_counts().to_dict() == {"raw model": 360}


def test_the_first_method_stays_first(make_pairs):
    pairs = make_pairs().sort_values(["init_time", "station", "lead_hours", "method"])
    pairs.loc[0, list(WIND)] = np.nan
    assert list(common_cases(pairs).method.unique()) == ["local", "raw model"]


def test_members_share_a_case_with_a_single_forecast(make_pairs):
    pairs = make_pairs()
    members = [pairs[:360].assign(member=k) for k in range(3)]
    assert list(score_table(common_cases(pd.concat([*members, pairs[370:]]))).n) == [1050, 350]


def test_repeats_and_no_overlap_are_refused(make_pairs):
    pairs = make_pairs()
    with pytest.raises(InputError, match="'local' has more than one forecast for A"):
        common_cases(pd.concat([pairs, pairs[:1]]))
    with pytest.raises(InputError, match="No forecast has an observation"):
        common_cases(pairs.assign(obs_u=np.nan, obs_speed=np.nan))
