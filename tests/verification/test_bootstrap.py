import numpy as np
import pandas as pd
import pytest
from pytest import approx

from gridmos.core.errors import InputError
from gridmos.verification.scores import score_table
from tests.verification.whole import differences, intervals


def bias_width(pairs, **options):
    row = intervals(pairs, **options).set_index("score").loc["speed_bias"]
    return row.high - row.low


def test_values_are_the_scores_and_lie_in_their_intervals(make_pairs):
    pairs = make_pairs()
    table = intervals(pairs, by=("lead_hours",))
    expected = score_table(pairs, by=("lead_hours",)).set_index(["method", "lead_hours"])
    assert len(table) == 2 * 2 * 5
    for row in table.itertuples():
        assert row.value == approx(expected.loc[(row.method, row.lead_hours), row.score])
        assert row.low < row.value < row.high


def test_stations_that_err_together_count_once(make_pairs):
    pairs = make_pairs({"m": 1}, days=900, leads=(12,))
    error = np.random.default_rng(3).normal(size=900)
    pairs["speed"] = pairs.obs_speed + np.tile(error, 3)
    assert bias_width(pairs, block_days=1) == approx(2 * 1.96 * error.std() / 30, rel=0.08)


def test_blocks_widen_the_interval_when_errors_persist(make_pairs):
    pairs = make_pairs({"m": 1}, days=900, leads=(12,), stations=("A",))
    pairs["speed"] = pairs.obs_speed + np.random.default_rng(3).normal(size=100).repeat(9)
    assert 2.2 < bias_width(pairs, block_days=27) / bias_width(pairs, block_days=1) < 3.4


def test_differences_tell_a_worse_method_from_an_equal_one(make_pairs):
    pairs = make_pairs({"local": 1, "twin": 1, "raw model": 2})
    table = differences(pairs).query("score == 'vector_rmse'")
    rmse = score_table(pairs).vector_rmse
    assert list(table.difference) == approx(list(rmse[1:] - rmse[0]))
    assert list(table.significant) == [False, True]
    assert list(table.verdict) == ["no clear difference", "worse"]
    turned = differences(pairs, reference="raw model").iloc[0]
    assert (turned.method, -turned.high) == ("local", approx(table.low.iloc[1]))


def test_differences_pair_cases_whatever_their_order_or_members(make_pairs):
    pairs = make_pairs({"local": 1})
    some = pairs.sample(200, random_state=0).assign(method="copy")
    table = differences(pd.concat([pairs.assign(member=0), pairs.assign(member=1), some]))
    assert table.n[0] == 200
    assert table[["difference", "low", "high"]].to_numpy() == approx(0)


def test_the_seed_fixes_the_result(make_pairs):
    first, again, other = (differences(make_pairs(), seed=seed).low[0] for seed in (1, 1, 2))
    assert first == again != other


def test_a_short_record_has_no_interval(make_pairs, caplog):
    caplog.set_level("INFO")
    table = differences(make_pairs(days=4))
    assert table.low.isna().all()
    assert table.significant.isna().all()
    assert set(table.verdict) == {"too few days"}
    assert "No intervals" in caplog.text


def test_bad_options(make_pairs):
    with pytest.raises(InputError, match="blocks of 0 days"):
        intervals(make_pairs(), block_days=0)
