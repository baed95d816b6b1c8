"""What daily learning stores in a model."""

from __future__ import annotations

from dataclasses import astuple

import numpy as np
import xarray as xr

from gridmos.model.learning import Cases, DailySums, DailyTerms, Learning, Memory
from gridmos.model.linear import StationField
from gridmos.model.network import Network
from gridmos.numerics.interpolation import Scales
from gridmos.numerics.least_squares import Coefficients
from gridmos.predictors.names import CONSTANT

STATION, OUTPUT, TERM = "running_station", "running_output", "running_term"
CASE, SCALAR = "running_case", "running_scalar"
# Each field of `Cases`: its further dimensions, and its type
CASES = {
    "station": ((), np.int32),
    "valid": ((), np.int64),
    "lead": ((), np.int32),
    "member": ((), np.int32),
    "offset": ((), np.int32),
    "raw": ((OUTPUT,), np.float32),
    "forecast": ((OUTPUT,), np.float32),
    "observed": ((OUTPUT,), np.float32),
    "reach": ((SCALAR,), np.float32),
}
VARIABLES = (
    *("running_shared", "running_own", "running_carried", "running_width"),
    *("running_carried_ratio", "running_carried_scale"),
    *("running_xx", "running_xy", "running_summed_width", "running_summed_until"),
    *(f"{CASE}_{name}" for name in CASES),
)


def stored_learning(learning: Learning, outputs: int) -> xr.Dataset:
    """All but its stations. A model may have more `outputs` than its predictand."""
    predictand, sums, carried = learning.terms.predictand, learning.memory.sums, learning.carried
    bias = np.pad(learning.bias, [(0, 0), (0, outputs - len(predictand.outputs))])
    stored = xr.Dataset(
        {
            "running_bias": ((STATION, "output"), bias),
            "running_shared": ((OUTPUT, TERM), learning.shared),
            "running_own": ((STATION, OUTPUT, TERM), learning.own),
            "running_carried": ((STATION, OUTPUT), carried.at_stations.values[:, 0]),
            "running_carried_ratio": (OUTPUT, carried.ratios),
            "running_carried_scale": ("scale", list(astuple(carried.scales))),
            "running_width": (SCALAR, learning.width),
            "running_xx": ((STATION, OUTPUT, TERM, "running_other_term"), sums.xx),
            "running_xy": ((STATION, OUTPUT, TERM), sums.xy),
            "running_summed_width": (SCALAR, sums.width),
            "running_summed_until": np.int64(sums.until),
        },
        {
            OUTPUT: list(predictand.outputs),
            TERM: list(learning.terms.sizes),
            SCALAR: list(predictand.scalars),
        },
        {"running_half_life_days": learning.half_life_days},
    )
    for name, (dims, kind) in CASES.items():
        stored[f"{CASE}_{name}"] = (CASE, *dims), getattr(learning.memory.cases, name).astype(kind)
    return stored


def read_learning(stored: xr.Dataset, network: Network, terms: DailyTerms) -> Learning:
    predictand = terms.predictand
    sums = DailySums(
        xx=stored["running_xx"].values,
        xy=stored["running_xy"].values,
        width=stored["running_summed_width"].values,
        until=int(stored["running_summed_until"]),
    )
    cases = Cases(**{name: stored[f"{CASE}_{name}"].values for name in CASES})
    carried = stored["running_carried"].values[:, None]
    return Learning(
        memory=Memory(network, sums, cases, float(stored.attrs["running_half_life_days"])),
        terms=terms,
        shared=stored["running_shared"].values,
        own=stored["running_own"].values,
        bias=stored["running_bias"].values[:, : len(predictand.outputs)],
        carried=StationField(
            at_stations=Coefficients((CONSTANT,), predictand.outputs, carried),
            ratios=stored["running_carried_ratio"].values,
            scales=Scales(*stored["running_carried_scale"].values.tolist()),
        ),
        width=stored["running_width"].values,
    )
