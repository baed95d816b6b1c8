import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from gridmos.core import wind
from gridmos.core.errors import GridmosWarning, InputError
from gridmos.studies.binned_variance import binned_variance
from gridmos.studies.covariates import covariates, usual_interval
from gridmos.studies.variance_models import variance_study


@pytest.fixture(scope="module")
def jet():
    """Twice-daily upper winds, whose error variance is exp(1 + 0.04 x the forecast speed)."""
    rng = np.random.default_rng(0)
    forecast = rng.normal(20, 15, (2, 4000))
    observed = rng.normal(forecast, np.exp((1 + 0.04 * np.hypot(*forecast)) / 2))
    winds = dict(zip(["u", "v", "obs_u", "obs_v"], [*forecast, *observed], strict=True))
    times = pd.date_range("1991", periods=4000, freq="12h")
    return pd.DataFrame(winds).assign(method="250", station="A", lead_hours=12, valid_time=times)


@pytest.fixture(scope="module")
def study(jet):
    tables = variance_study(jet)
    return {name: t[t.component == "u"].set_index("model") for name, t in tables.items()}


def test_forecast_speed_on_the_champaign_pairs(data):
    folder = data / "pairs" / "champaign_gfs"
    forecasts = pd.read_csv(folder / "forecasts.csv.gz", parse_dates=["valid_time"])
    observed = pd.read_csv(folder / "obs.csv.gz", parse_dates=["time"])
    observed["obs_u"], observed["obs_v"] = wind.components(observed.wind_speed, observed.wind_dir)
    pairs = forecasts.merge(
        observed.rename(columns={"time": "valid_time"}), on=["station", "valid_time"]
    )
    pairs = pairs.rename(columns={"u10": "u", "v10": "v", "lead_h": "lead_hours"})
    table = variance_study(pairs.assign(method="GFS"))["estimates"]
    u, v = table.query("model == 'w(f)' and data == 'all rows'").itertuples()
    found = (u.alpha, u.alpha_se, u.beta_1, u.beta_1_se, v.alpha, v.beta_1)
    assert found == approx((0.518, 0.056, 0.156, 0.012, 0.666, 0.128), abs=0.0005)


def test_the_nine_covariates_by_hand(jet):
    two = jet[:2].assign(u=[0, -6], v=[0, -8], obs_u=[-1, 3], obs_v=[4, 4])
    x = covariates(two, interval_hours=12)
    shared = {"r(o)": 4, "r(f)": 10, "r*": 13, "w(o)": 5, "w(f)": 10, "m(f)": -6}
    assert x["u"].iloc[1].to_dict() == shared | {"a(o)": 4, "a(f)": 6, "a*": 5}
    assert x["v"].iloc[1].to_dict() == shared | {"a(o)": 0, "a(f)": 8, "a*": 12}


def test_the_earlier_time_is_never_across_a_gap_station_or_lead(jet):
    pairs = jet.iloc[[8, 0, 1, 2, 4, 5, 6, 7]].copy()
    pairs.loc[6, "station"], pairs.loc[7, "lead_hours"] = "B", 24
    assert usual_interval(pairs) == 12
    assert list(covariates(pairs, interval_hours=12)["u"].dropna().index) == [1, 2, 5]


def test_bins_hold_equal_counts_and_survive_ties():
    errors, at = np.array([1.0, -1, 2, 2, 3, -3]), np.array([-9, 2, 3.5, 99])
    assert list(binned_variance(errors, np.arange(6.0), at, bins=3)) == [1, 4, 9, 9]
    tied = np.array([0.0, 0, 0, 0, 0, 7])
    assert list(binned_variance(errors, tied, at, bins=3)) == [3.8, 9, 9, 9]
    assert binned_variance(errors, 0 * tied, at, bins=3) == approx(28 / 6)


def test_the_study_finds_the_planted_covariate(study):
    estimates = study["estimates"].loc["w(f)"].set_index("data")
    assert estimates.n.to_dict() == {"A": 2000, "B": 1999, "A+B": 3999, "all rows": 4000}
    assert (abs(estimates.beta_1 - 0.04) < 3 * estimates.beta_1_se).all()
    gain = study["percent_gain"]
    assert len(gain) == 1 + 9 + 6 + 18
    assert gain[gain.known_at_issue]["mean"].idxmax() == "w(f)"
    assert gain["mean"]["w(f)"] > gain["mean"]["w(f), 2 bins"] > 0 > gain["mean"]["constant"]
    assert list(gain.known_at_issue[["r*", "w(o)", "r* + a(o)"]]) == [True, False, False]


def test_gain_is_over_the_scored_halfs_own_constant(study):
    table = study["log_likelihoods"]
    constant = table.B_from_B["constant"]
    expected = 100 * (table.B_from_A - constant) / abs(constant)
    assert list(study["percent_gain"].B_from_A) == approx(list(expected))
    fitted = table[~table.index.str.endswith("bins")]
    assert (fitted.B_from_B > fitted.B_from_A).all()


def test_moments(study, jet):
    table, errors = study["moments"][["mean", "sd", "skewness", "kurtosis"]], jet.u - jet.obs_u
    e = errors.to_numpy()[1:]
    raw = [e.mean(), e.std(), stats.skew(e), stats.kurtosis(e, fisher=False)]
    assert list(table.loc["none"]) == approx(raw)
    assert list(table.loc["w(f)"]) == approx([0, 1, 0, 3], abs=3 * np.sqrt(24 / len(e)))
    assert table.loc["constant", "kurtosis"] > 3.5


def test_with_no_earlier_times_three_covariates_remain(jet):
    once = jet[:100].assign(station=range(100))
    with pytest.warns(GridmosWarning, match="only 0 cases"):
        table = variance_study(once, bins=())["percent_gain"]
    assert set(table.model) == {"constant", "w(o)", "w(f)", "m(f)"}


def test_bad_input(jet):
    with pytest.raises(InputError, match="'250' has 5"):
        variance_study(jet[:5])
    with pytest.raises(InputError, match="more than one forecast for A"):
        variance_study(pd.concat([jet, jet[:1]]))
    with pytest.raises(InputError, match="1 bins"):
        variance_study(jet, bins=1)
    with pytest.raises(InputError, match="interval is 0 h"):
        variance_study(jet, interval_hours=0)
