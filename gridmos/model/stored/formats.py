"""What a stored model relies on besides its variables, for each format.

Formats 1 and 2 do not hold these constants, so the values here must never change. From format 3
on, a model holds its own.
"""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass
from typing import Any

from gridmos.core.errors import InputError
from gridmos.model.support import LikeGround, StatedGround, SupportRule, Thresholds
from gridmos.model.uncertainty import Widening
from gridmos.numerics import interpolation
from gridmos.predictors import pointwise
from gridmos.sites import ground, sites

FORMAT = 3
PUBLISHED_FORMAT = 2  # published equations need nothing that is newer
PUBLISHED = "published"  # their method
STATIONS_ONLY_METHODS = ("single-station",)  # of formats 1 and 2, which do not say so themselves


@dataclass(frozen=True)
class Constants:
    support: SupportRule
    widening: Widening
    # The spread grows with what the interpolation leaves unknown, and not only away from stations.
    spread_follows_interpolation: bool = False


CURRENT = Constants(LikeGround(), Widening(unsupported=0.3, least_ensemble_spread=0.5))
FORMAT_1 = Constants(
    StatedGround(),
    Widening(unsupported=0.3, least_ensemble_spread=0.5),
    spread_follows_interpolation=True,
)
FORMAT_2 = Constants(
    Thresholds(
        reach_km=250.0,
        above_highest_m=(200.0, 1000.0),
        open_water=(0.88, 0.98),
        marine=0.95,
        marine_km=(50.0, 150.0),
        cell_km=(1.0, 6.0),
        cell_height_m=(100.0, 300.0),
    ),
    FORMAT_1.widening,
    spread_follows_interpolation=True,
)
# What the interpolation and the named terms mean, in every format. A change needs a new name.
DEFINITIONS = {
    "interpolation": interpolation.KERNEL,
    "interpolation_neighbours": interpolation.NEIGHBOURS,
    "unit_wind_calm_m_s": float(pointwise.CALM_SCALE),
    "afloat_m": sites.AWASH_M,
    "sea_fraction_km": sites.SEA_KM,
    "slope_km": sites.SLOPE_KM,
    "height_above_terrain_km": sites.TERRAIN_KM,
    "height_above_model_m": sites.MOST_ABOVE_MODEL,
    "rays": len(ground.RAYS),
    "ray_km": ground.KM.tolist(),
}


def as_text(constants: Constants) -> str:
    return json.dumps(asdict(constants) | {"definitions": DEFINITIONS})


def from_text(text: str, where: str) -> Constants:
    try:
        stored: dict[str, Any] = json.loads(text)
        changed = [key for key, value in stored["definitions"].items() if DEFINITIONS[key] != value]
        constants = Constants(
            support=LikeGround(**stored["support"]),
            widening=Widening(**stored["widening"]),
            spread_follows_interpolation=stored["spread_follows_interpolation"],
        )
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{where} has a damaged attribute 'constants' ({error!r}). Copy the model again."
        ) from error
    if changed:
        raise InputError(
            f"{where} defines {changed[0]} otherwise than this gridmos does. Use the release that "
            "trained it, or train it again."
        )
    return constants
