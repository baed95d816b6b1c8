"""The variables of a forecast: their names, precision and CF attributes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import xarray as xr

from gridmos.core.errors import InputError, suggestion
from gridmos.model.dataset import predictand_of, texts
from gridmos.model.predictands import OCTANT_OUTPUTS, WIND

FINE, DEGREE, PROBABILITY = 1 / 64, 1 / 8, 1 / 1024  # the steps that a cube rounds to
DIRECTION_PROBABILITIES = ("clipped", "raw")

# name -> (standard name, long name, units, step)
_FIXED = {
    "u": ("eastward_wind", "surface wind toward the east", "m s-1", FINE),
    "v": ("northward_wind", "surface wind toward the north", "m s-1", FINE),
    "speed": ("wind_speed", "surface wind speed", "m s-1", FINE),
    "direction": ("wind_from_direction", "direction the wind blows from", "degree", DEGREE),
    "pressure_change": ("", "24-hour change of sea-level pressure", "hPa", FINE),
    "pressure": ("air_pressure_at_mean_sea_level", "sea-level pressure 24 h later", "hPa", FINE),
}


@dataclass(frozen=True)
class Products:
    """What a forecast carries beside its predictand."""

    quantiles: tuple[float, ...] = ()  # percent
    thresholds: tuple[float, ...] = ()  # in the predictand's units
    direction_probabilities: str | None = None

    @property
    def uncertain(self) -> bool:
        return bool(self.quantiles or self.thresholds)

    def check(self, model: xr.Dataset) -> None:
        name = model.attrs.get("name", "The model")
        if bad := [
            p for p in self.quantiles if not 0.05 <= p <= 99.95 or 0 < max(self.quantiles) < 1
        ]:
            raise InputError(f"--quantiles {bad[0]:g} is not a usable percent. Write 10,50,90.")
        if self.uncertain and "variance_coefficient" not in model:
            raise InputError(
                f"{name} has no variance model, so it gives no quantiles or probabilities. "
                "Make a model with gridmos train."
            )
        if any(t < predictand_of(model).lowest for t in self.thresholds):
            raise InputError(f"--thresholds {min(self.thresholds):g} is below zero. Give speeds.")
        if (form := self.direction_probabilities) not in (None, *DIRECTION_PROBABILITIES):
            hint = suggestion(str(form), DIRECTION_PROBABILITIES)
            raise InputError(f"Unknown direction probabilities '{form}'. {hint}")
        if form and OCTANT_OUTPUTS[0] not in texts(model["output"]):
            raise InputError(
                f"{name} has no equations for direction octants. "
                "Train it with --direction-probabilities."
            )

    def variables(self, model: xr.Dataset) -> dict[str, dict[str, Any]]:
        """Each variable's attributes, in order. `precision` is the step that a cube rounds to."""
        predictand = predictand_of(model)
        scalar, units = predictand.scalar, predictand.units
        derived = "direction" if predictand is WIND else "pressure"
        found = {name: _FIXED[name] for name in (*predictand.outputs, derived)}
        for name in predictand.with_sd if self.uncertain else ():
            found[f"{name}_sd"] = ("", f"standard deviation of the error of {name}", units, FINE)
        for p in self.quantiles:
            found[f"{scalar}_p{p:g}"] = ("", f"percentile {p:g} of {scalar}", units, FINE)
        for t in self.thresholds:
            title = f"probability of {scalar} above {t:g} {units}"
            found[f"prob_{scalar}_above_{t:g}"] = ("", title, "1", PROBABILITY)
        for name in OCTANT_OUTPUTS if self.direction_probabilities else ():
            title = (
                f"{self.direction_probabilities} probability of wind from the {name[5:].upper()}"
            )
            found[name] = ("", title, "1", PROBABILITY)
        keys = ("standard_name", "long_name", "units", "precision")
        return {
            name: {key: value for key, value in zip(keys, facts, strict=True) if value}
            for name, facts in found.items()
        }
