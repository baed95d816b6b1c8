import numpy as np
import pandas as pd
import pytest
import scores
import xarray as xr
from pytest import approx
from scipy.stats import norm
from sklearn.metrics import cohen_kappa_score, r2_score

from gridmos.core.errors import InputError
from gridmos.core.units import KNOT
from gridmos.verification import metrics
from gridmos.verification.pairs import OCTANT_COLUMNS
from gridmos.verification.scores import score_table

WIND = ("u", "v", "speed", "direction")


def scored(**columns):
    blank = {prefix + name: np.nan for name in WIND for prefix in ("", "obs_")}
    return score_table(pd.DataFrame(blank | columns | {"method": "m"})).iloc[0]


def test_wind_scores_agree_with_the_scores_package(make_pairs):
    pairs = make_pairs({"m": 2})
    pairs.loc[::7, "obs_speed"] = np.nan
    row, x, reference = score_table(pairs).iloc[0], pairs.to_xarray(), scores.continuous
    assert row.speed_mae == approx(reference.mae(x.speed, x.obs_speed).item())
    assert row.speed_rmse == approx(reference.rmse(x.speed, x.obs_speed).item())
    assert row.speed_bias == approx(reference.additive_bias(x.speed, x.obs_speed).item())
    assert row.speed_mean - row.obs_speed_mean == approx(row.speed_bias)
    squares = reference.mse(x.u, x.obs_u) + reference.mse(x.v, x.obs_v)
    assert row.vector_rmse == approx(np.sqrt(squares.item()))
    angle = x.direction.where((x.speed >= 2 * KNOT) & (x.obs_speed >= 2 * KNOT))
    assert row.direction_mae == approx(
        reference.mae(angle, x.obs_direction, is_angular=True).item()
    )
    rmse = reference.rmse(angle, x.obs_direction, is_angular=True)
    assert (row.direction_rmse, row.n_direction) == approx((rmse.item(), angle.count().item()))


def test_probability_scores_agree_with_the_scores_package(make_pairs):
    pairs = make_pairs({"m": 2}, days=10).assign(u_sd=1.5, speed_p25=2.0, speed_p75=6.0)
    pairs["prob_speed_above_7.5"] = norm.sf(7.5, pairs.speed, 2)
    row, x = score_table(pairs).iloc[0], pairs.to_xarray()
    brier = scores.probability.brier_score(x["prob_speed_above_7.5"], (x.obs_speed > 7.5) * 1.0)
    assert row["brier_speed_above_7.5"] == approx(brier.item())
    low = scores.continuous.quantile_score(x.speed_p25, x.obs_speed, 0.25)
    high = scores.continuous.quantile_score(x.speed_p75, x.obs_speed, 0.75)
    assert row.speed_crps == approx((low + high).item())
    members = x.u + xr.DataArray(1.5 * norm.ppf((np.arange(400) + 0.5) / 400), dims="member")
    crps = scores.probability.crps_for_ensemble(members, x.obs_u, "member")
    assert row.u_crps == approx(crps.item(), rel=1e-3)
    assert "v_crps" not in row


@pytest.mark.parametrize(
    ("levels", "factor"),
    [([0.1, 0.5, 0.9], 0.94), (np.arange(1, 10) / 10, 1.05), (np.arange(1, 200) / 200, 1.0)],
)
def test_quantile_crps_has_the_stated_error(levels, factor):
    observed = norm.ppf((np.arange(2000) + 0.5) / 2000)
    crps = metrics.quantile_crps(norm.ppf([levels]), observed, levels=np.array(levels))
    assert crps.mean() * np.sqrt(np.pi) == approx(factor, abs=0.006)


def test_crps_of_a_certain_forecast_is_its_absolute_error():
    row = scored(u=[3.0], u_sd=0.0, obs_u=1.0, speed_p50=4.0, obs_speed=1.0)
    assert (row.u_crps, row.speed_crps) == (2, 3)


def test_categories_by_hand():
    forecast = np.array([5, 9.4, 9.6, 12, 13, 17, 22, 23])
    observed = np.array([5, 10, 10, 13, 13, 18, 22, 30])
    row = scored(speed=forecast * KNOT, obs_speed=(observed * KNOT).round(1))
    assert (row.percent_correct_glahn, row.percent_correct_best) == (62.5, 75)
    # Glahn's totals are 2 2 2 1 1 forecast and 1 2 2 2 1 observed, so chance gives 13/8.
    assert row.heidke_glahn == approx((5 - 13 / 8) / (8 - 13 / 8))
    kappa = cohen_kappa_score([0, 1, 1, 1, 2, 2, 3, 4], [0, 1, 1, 2, 2, 3, 3, 4])
    assert row.heidke_best == approx(kappa)


def test_directions_wrap_and_light_winds_are_not_scored():
    row = scored(
        direction=[350, 10, 90, 90, np.nan],
        obs_direction=[20, 50, 270, 270, 90],
        speed=[5, 5, 1, 5, 0],
        obs_speed=[5.1, 8, 3, 1, 3],
    )
    assert (row.direction_mae, row.n_direction, row.direction_within_30) == (35, 2, 50)


def test_speed_from_components_has_its_own_bias():
    row = scored(u=[3.0], v=4.0, speed=6.5, obs_speed=6.0)
    assert (row.uv_speed_bias, row.speed_bias, row.n, row.n_vector) == (-1, 0.5, 1, 0)


def test_coverage_includes_its_ends_and_exceedance_does_not():
    row = scored(
        obs_speed=np.float32([0, 7.3, 9, 3]),
        speed_p10=[0, 1, 1, 4],
        speed_p90=7.3,
        speed_p20=2.0,
        **{"speed_p2.5": 0.0, "speed_p97.5": 9.0, "prob_speed_above_7.3": 0.0},
    )
    assert row.filter(like="coverage").to_dict() == {"coverage_2.5_97.5": 100, "coverage_10_90": 50}
    assert row["brier_speed_above_7.3"] == 0.25


def test_octant_brier_skips_calm():
    chances = dict.fromkeys(OCTANT_COLUMNS, 0.0) | {"prob_n": 0.75, "prob_ne": 0.25}
    row = scored(obs_direction=[360, 340, 30, np.nan], **chances)
    assert row.brier_octants == approx((0.125 + 0.125 + 1.125) / 3)


def test_rows_follow_first_appearance_then_groups(make_pairs):
    pairs = make_pairs({"z": 1, "a": 2}, leads=(24, 6))
    pairs.loc[pairs.method == "z", "speed_p50"] = 3.0
    table = score_table(pairs, by=("station", "lead_hours"))
    assert list(table)[:5] == ["method", "station", "lead_hours", "n", "vector_rmse"]
    assert list(table.method) == ["z"] * 6 + ["a"] * 6
    assert list(table.speed_crps.notna()) == [True] * 6 + [False] * 6
    alone = score_table(pairs.query("method == 'a' and station == 'B' and lead_hours == 6"))
    assert table.loc[8, list(alone)].to_dict() == approx(alone.iloc[0].to_dict())


def test_pressure_scores():
    observed, forecast = np.array([1.0, -2, 4, 3]), np.array([2.0, -1, 2, 3])
    pairs = pd.DataFrame(
        {
            "method": ["dynamic"] * 5 + ["persistence"] * 5,
            "pressure_change": [*forecast, 9, 0, 0, 0, 0, 0],
            "obs_pressure_change": [*observed, np.nan] * 2,
        }
    )
    table = score_table(pairs).set_index("method")
    table.columns = table.columns.str.removeprefix("pressure_change_")
    assert table.loc["dynamic"].to_dict() == approx(
        {
            "n": 4,
            "rmse": np.sqrt(1.5),
            "mae": 1,
            "bias": 0,
            "correlation": np.corrcoef(forecast, observed)[0, 1],
            "variance_explained": 100 * r2_score(observed, forecast),
            "skill": 80,
        }
    )
    assert table.skill["persistence"] == 0
    assert np.isnan(table.correlation["persistence"])


def test_bad_input_names_the_cause(make_pairs):
    pairs = make_pairs()
    with pytest.raises(InputError, match="no column obs_speed"):
        score_table(pairs.drop(columns="obs_speed"))
    with pytest.raises(InputError, match="by month"):
        score_table(pairs, by=("month",))
    with pytest.raises(InputError, match="no pairs"):
        score_table(pairs[:0])
    with pytest.raises(InputError, match="have no station"):
        score_table(pairs.assign(station=None), by=("station",))
