"""The variables of a forecast: their names, precision and CF attributes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import xarray as xr

from gridmos.core.errors import InputError, suggestion
from gridmos.model import names
from gridmos.model.dataset import further_models, has_support, predictand_of, texts
from gridmos.model.predictands import FINE, OCTANT_OUTPUTS, Predictand

SHARE, PROBABILITY = 1 / 128, 1 / 1024  # the steps that a cube rounds to
DIRECTION_PROBABILITIES = ("clipped", "raw")


@dataclass(frozen=True)
class Products:
    """What a forecast carries beside its predictand."""

    quantiles: Sequence[float] = ()  # percent
    thresholds: Sequence[float | str] = ()  # in the predictand's units, unless they state others
    direction_probabilities: str | None = None

    def of_errors(self, predictand: Predictand) -> list[names.Product]:
        """The percentiles and probabilities, in order."""
        found = []
        for name in predictand.scalars:
            units = predictand[name].units
            above = {names.probability(name, threshold, units) for threshold in self.thresholds}
            found += [names.percentile(name, percent) for percent in sorted(set(self.quantiles))]
            found += sorted(above, key=lambda one: (one.number, one.name))
        return found

    @property
    def uncertain(self) -> bool:
        return bool(len(self.quantiles) or len(self.thresholds))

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
        for one in self.of_errors(predictand := predictand_of(model)):
            if one.kind == "probability" and one.number < (least := predictand[one.output].lowest):
                raise InputError(
                    f"--thresholds {one.number:g} is below the least possible {one.output}, "
                    f"{least:g} {predictand[one.output].units}. Give a larger one."
                )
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
        found = {
            name: (one.standard_name, one.long_name, one.units, one.precision)
            for name in (*predictand.outputs, *predictand.derived)
            for one in [predictand[name]]
        }
        for name in predictand.with_sd if self.uncertain else ():
            title = f"standard deviation of the error of {name}"
            found[f"{name}_sd"] = ("", title, predictand[name].units, FINE)
        for name, kind, output, number in self.of_errors(predictand):
            units = predictand[output].units
            found[name] = ("", f"percentile {number:g} of {output}", units, FINE)
            if kind == "probability":
                found[name] = (
                    "",
                    f"probability of {output} above {number:g} {units}",
                    "1",
                    PROBABILITY,
                )
        if has_support(model):
            title = "1 where the equations were fitted on places like this, falling to 0"
            found[names.SUPPORT] = ("", title, "1", SHARE)
        if further := further_models(model):
            title = f"share of backup equations, which do without {' or '.join(further)}"
            found[names.BACKUP] = ("", title, "1", SHARE)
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
