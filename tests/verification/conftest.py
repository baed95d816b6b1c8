import numpy as np
import pandas as pd
import pytest

from gridmos.core import wind


def _make_pairs(errors=None, *, days=60, stations=("A", "B", "C"), leads=(12, 24), seed=0):
    """Random winds, forecast by each method with the given deviation in u and in v."""
    rng = np.random.default_rng(seed)
    cases = pd.MultiIndex.from_product(
        [stations, pd.date_range("2020-01-01", periods=days), leads],
        names=["station", "init_time", "lead_hours"],
    ).to_frame(index=False)
    cases["valid_time"] = cases["init_time"] + pd.to_timedelta(cases["lead_hours"], "h")

    def columns(u, v, prefix=""):
        named = {"u": u, "v": v, "speed": np.hypot(u, v), "direction": wind.direction(u, v)}
        return {prefix + name: column for name, column in named.items()}

    truth = rng.normal(1, 4, (2, len(cases)))
    cases = cases.assign(**columns(*truth, "obs_"))
    methods = (errors or {"local": 1, "raw model": 2}).items()
    return pd.concat(
        [cases.assign(method=m, **columns(*rng.normal(truth, sd))) for m, sd in methods],
        ignore_index=True,
    )


@pytest.fixture(scope="session")
def make_pairs():
    return _make_pairs
