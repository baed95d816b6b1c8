import numpy as np
import pytest
from pytest import approx
from scipy.stats import norm

from gridmos.verification.pairs import OCTANT_COLUMNS
from tests.verification.whole import pit_histogram, reliability


@pytest.fixture
def pairs(make_pairs):
    return make_pairs({"m": 2}, days=5000)


def censored(pairs, shift):
    """Speeds that are often calm, with quantiles that are right but for `shift`."""
    rng = np.random.default_rng(1)
    centre = rng.uniform(0.5, 3, len(pairs))
    quantiles = {f"speed_p{p}": norm.ppf(p / 100, centre + shift, 2).clip(0) for p in (10, 50, 90)}
    return pairs.assign(obs_speed=rng.normal(centre, 2).clip(0), **quantiles)


def test_calms_leave_a_calibrated_histogram_flat(pairs):
    pairs = censored(pairs, 0)
    table = pit_histogram(pairs)
    assert (pairs.obs_speed == 0).mean() > 0.2
    assert list(table.upper) == [0.1, 0.5, 0.9, 1]
    assert list(table.density) == approx([1] * 4, abs=0.04)
    assert table["count"].sum() == approx(len(pairs))


def test_calms_do_not_hide_a_bias(pairs):
    assert pit_histogram(censored(pairs, 1.5)).density[0] > 2
    assert pit_histogram(censored(pairs, -1.5)).density[3] > 2


def test_a_tie_is_shared_between_its_bins(pairs):
    table = pit_histogram(pairs[:1].assign(obs_speed=3.0, speed_p10=3.0, speed_p50=5.0))
    assert list(table["count"]) == approx([0.2, 0.8, 0])


def test_gaussian_pit(pairs):
    table = pit_histogram(pairs.assign(u_sd=2.0, v_sd=1.0))
    expected = np.histogram(norm.cdf(pairs.obs_v, pairs.v, 1), np.linspace(0, 1, 11))[0]
    assert list(table.query("variable == 'v'")["count"]) == approx(expected, abs=1)
    assert list(table.query("variable == 'u'").density) == approx([1] * 10, abs=0.06)


def test_reliability_by_hand(pairs):
    pairs = pairs[:5].assign(
        obs_speed=[10, 11, 3, 12, np.nan],
        prob_speed_above_10=[0.3, 0.34, -0.02, 1, 0.5],
        **dict.fromkeys(OCTANT_COLUMNS, 0.125),
    )
    table = reliability(pairs)
    assert list(table.event) == ["speed_above_10"] * 3 + ["octants"]
    assert table[["lower", "n", "probability", "frequency"]].to_numpy() == approx(
        np.array([[0, 1, -0.02, 0], [0.3, 2, 0.32, 0.5], [0.9, 1, 1, 1], [0.1, 40, 0.125, 0.125]])
    )


def test_no_uncertainty_gives_empty_tables(pairs):
    assert pit_histogram(pairs).empty
    assert reliability(pairs).empty
