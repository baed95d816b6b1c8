"""The variables of a forecast: their names, precision and CF attributes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from gridmos.core.errors import InputError, suggestion
from gridmos.core.wind import OCTANTS
from gridmos.model import names
from gridmos.model.predictands import FINE, OCTANT_OUTPUTS, Predictand
from gridmos.model.stored.reading import Model

SHARE, PROBABILITY = 1 / 128, 1 / 1024  # the steps that a cube rounds to
OF_ANALYSIS = (
    "The spread was learnt from a gridded analysis alone. Errors at an anemometer are larger."
)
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

    def check(self, model: Model) -> None:
        for percent in self.quantiles:
            if not 0.05 <= percent <= 99.95 or 0 < max(self.quantiles) < 1:
                raise InputError(
                    f"--quantiles {percent:g} is not a usable percent. Write 10,50,90."
                )
        if self.uncertain and model.spread is None:
            raise InputError(
                f"{model.name} has no variance model, so it gives no quantiles or probabilities. "
                "Make a model with gridmos train."
            )
        for one in self.of_errors(model.predictand):
            output = model.predictand[one.output]
            if one.kind == "probability" and one.number < output.lowest:
                raise InputError(
                    f"--thresholds {one.number:g} is below the least possible {one.output}, "
                    f"{output.lowest:g} {output.units}. Give a larger one."
                )
        form = self.direction_probabilities
        if form not in (None, *DIRECTION_PROBABILITIES):
            hint = suggestion(str(form), DIRECTION_PROBABILITIES)
            raise InputError(f"Unknown direction probabilities '{form}'. {hint}")
        if form and OCTANT_OUTPUTS[0] not in model.outputs:
            raise InputError(
                f"{model.name} has no equations for direction octants. "
                "Train it with --direction-probabilities."
            )

    def variables(self, model: Model) -> dict[str, dict[str, Any]]:
        """Each variable's attributes, in order. `precision` is the step that a cube rounds to."""
        predictand, found, octants = model.predictand, {}, {}
        for name in (*predictand.outputs, *predictand.derived):
            one = predictand[name]
            found[name] = _attributes(one.long_name, one.units, one.precision, one.standard_name)
        if self.uncertain:
            for name in predictand.with_sd:
                title = f"standard deviation of the error of {name}"
                found[f"{name}_sd"] = _attributes(title, predictand[name].units, FINE)
        for name, kind, output, number in self.of_errors(predictand):
            units = predictand[output].units
            if kind == "probability":
                title = f"probability of {output} above {number:g} {units}"
                found[name] = _attributes(title, "1", PROBABILITY)
            else:
                found[name] = _attributes(f"percentile {number:g} of {output}", units, FINE)
        if self.direction_probabilities:
            for name, octant in zip(OCTANT_OUTPUTS, OCTANTS, strict=True):
                form = self.direction_probabilities
                title = f"{form} probability of wind from the {octant.upper()}"
                octants[name] = _attributes(title, "1", PROBABILITY)
        if predictand.hub_height:
            for attributes in (*found.values(), *octants.values()):
                attributes["height"] = predictand.hub_height
        if model.spread_is_of_analysis:
            for name in found.keys() - {*predictand.outputs, *predictand.derived}:
                found[name]["long_name"] += ", against the analysis"
                found[name]["comment"] = OF_ANALYSIS
        if model.has_support:
            title = "1 where the equations were fitted on places like this, falling to 0"
            found[names.SUPPORT] = _attributes(title, "1", SHARE)
        if model.further_models:
            further = " or ".join(model.further_models)
            title = f"share of backup equations, which do without {further}"
            found[names.BACKUP] = _attributes(title, "1", SHARE)
        return found | octants


def _attributes(title: str, units: str, step: float, standard_name: str = "") -> dict[str, Any]:
    named = {"standard_name": standard_name} if standard_name else {}
    return {**named, "long_name": title, "units": units, "precision": step}
