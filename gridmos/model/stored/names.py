"""The names under which the parts of a model are stored."""

from __future__ import annotations

from gridmos.model.stored import cell_learning, learning
from gridmos.sites.surface import MODEL_TERRAIN

STATION_COLUMNS = ("lat", "lon", "elev_m", "name", "region", MODEL_TERRAIN, "sea_fraction")
MAPS = ("terrain", "land", MODEL_TERRAIN)
PLACE_KINDS = ["station with a history", "elsewhere"]
RUNNING = "running_"  # starts the name of everything that an update changes
FAULT = "station_fault"  # an update changes this too, but no forecast reads it
STATION_CHECKS = (
    *("cases", "speed_ratio", "turn", "clock_shift", "error", "raw_error"),
    *("fault", "withheld", "sound"),
)
# A linear correction is stored for all strata together, under these names. Any other kind is
# stored stratum by stratum, under its own names after a prefix.
LINEAR = {
    "shared": "coefficient",
    "own": "station_correction",
    "own_term": "local_term",
    "has_history": "station_has_history",
    "carried": "analysed_correction",
    "carried_term": "analysed_term",
    "error_ratio": "analysis_error_ratio",
    "scales": "analysis_scale",
}
ERROR_SUMS = {
    "total": ("running_sum", ("running_station", "output")),
    "weight": ("running_weight", ("running_station", "output")),
    "now": ("running_time", ("running_station",)),
    "start": ("running_start", ("running_station",)),
    "through": ("running_through", ("running_station", "running_lead")),
}
# By field of `CellMaps`. These may be too large for memory, and are read in parts.
CELL_MAPS = {
    "coefficients": (
        "cell_coefficient",
        ("cell_equation", "cell_term", "cell_output", "cell_y", "cell_x"),
    ),
    "support": ("cell_support", ("cell_y", "cell_x")),
    "variance_offsets": ("cell_variance_offset", ("cell_output", "cell_y", "cell_x")),
}
CELL_MAP_NAMES = [name for name, _ in CELL_MAPS.values()]
LARGE = [*CELL_MAP_NAMES, *cell_learning.MAP_NAMES]
# Variables that are stored together. With some of a set and not the rest, a model is damaged.
COMPANIONS = (
    ("first_guess", "trust", "strongest", "factor_range"),
    ("station_correction", "station_has_history"),
    ("analysed_correction", "analysis_error_ratio", "analysis_scale"),
    ("station_cases", "station_lat", "station_lon", "station_elev_m", "variance_station_offset"),
    ("variance_coefficient", "variance_largest_size", "error_quantile"),
    (*CELL_MAP_NAMES, "cell_needs", "cell_strongest", "cell_factor_range"),
    cell_learning.VARIABLES,
    (FAULT, *(f"station_check_{column}" for column in STATION_CHECKS)),
)
OF_RUNNING_BIAS = (
    *("running_bias", "running_analysed", "running_error_ratio", "running_scale"),
    *(name for name, _ in ERROR_SUMS.values()),
)
OF_LEARNING = ("running_bias", *learning.VARIABLES)


def correction_prefix(stratum: int) -> str:
    return f"correction{stratum}_"
