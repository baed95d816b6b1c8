"""The nine covariates of Gaver and Jacobs (1993), equations 1.2 to 1.10, in m s-1."""

from __future__ import annotations

import numpy as np
import pandas as pd

from gridmos.core.errors import InputError
from gridmos.verification.pairs import values

WINDS = ["u", "v", "obs_u", "obs_v"]
NEED_OBSERVATION = ("r(o)", "w(o)", "a(o)")
NEED_EARLIER_OBSERVATION = ("r*", "a*")
NEED_NO_EARLIER_TIME = ("w(o)", "w(f)", "m(f)")


def _series(pairs: pd.DataFrame) -> list[str]:
    return [key for key in ("station", "lead_hours", "member") if key in pairs]


def usual_interval(pairs: pd.DataFrame) -> float | None:
    """The commonest step between valid times at one station and lead, in hours, if there is one."""
    times = pairs.sort_values("valid_time").groupby(_series(pairs), dropna=False)["valid_time"]
    steps = times.diff() / pd.Timedelta(hours=1)
    commonest = steps[steps > 0].mode()
    return float(commonest.iloc[0]) if len(commonest) else None


def covariates(pairs: pd.DataFrame, *, interval_hours: float) -> dict[str, pd.DataFrame]:
    """For the "u" error and the "v" error, the nine covariates of each row of one method's pairs.

    With f the forecast wind, o the observed one, and t-1 the time `interval_hours` earlier at the
    same station and lead:

    - w(f), w(o): the speeds |f(t)| and |o(t)|.
    - r(f), r(o), r*: the lengths of f(t) - f(t-1), o(t) - o(t-1) and f(t) - o(t-1).
    - a(f), a(o), a*: the sizes of the same changes in the one component.
    - m(f): the larger of the forecast u and v, with their signs.

    Where there is no row at exactly t-1, the covariates that need it are missing.
    """
    keys = pairs[[*_series(pairs), "valid_time"]].reset_index(drop=True)
    if (repeated := keys.duplicated()).any():
        row = keys[repeated].iloc[0]
        raise InputError(
            f"There is more than one forecast for {row['station']} at {row['valid_time']} and "
            f"lead {row['lead_hours']} h. Remove the repeats."
        )
    now = values(pairs, WINDS)
    later = keys.assign(valid_time=keys["valid_time"] + pd.Timedelta(hours=interval_hours))
    later[WINDS] = now
    before = values(keys.merge(later, how="left", on=list(keys)), WINDS)
    f, o = now[:, :2], now[:, 2:]
    changes = {"(o)": o - before[:, 2:], "(f)": f - before[:, :2], "*": f - before[:, 2:]}
    shared = {f"r{name}": np.hypot(*change.T) for name, change in changes.items()}
    shared |= {"w(o)": np.hypot(*o.T), "w(f)": np.hypot(*f.T), "m(f)": f.max(axis=1)}
    return {
        component: pd.DataFrame(
            shared | {f"a{name}": np.abs(change[:, k]) for name, change in changes.items()},
            index=pairs.index,
        )
        for k, component in enumerate("uv")
    }
