"""What each score is: its name in words, its units, and how it is read."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

from gridmos.model.predictands import PREDICTANDS, Predictand, Variable

CASES = "cases"  # the units of a count


class Score(NamedTuple):
    title: str
    units: str = ""
    root: bool = False  # it is the root of a mean over cases
    signed: bool = False  # zero is best, and either sign is worse

    @property
    def label(self) -> str:
        return self.title if self.units in ("", CASES) else f"{self.title} ({self.units})"


def units_of(variable: Variable) -> str:
    return variable.units.replace("m s-1", "m/s")


def words_of(variable: Variable) -> str:
    return variable.name.replace("_", " ")


def _of_scalar(variable: Variable) -> Iterator[tuple[str, Score]]:
    name, words, units = variable.name, words_of(variable), units_of(variable)
    title = words.capitalize()
    yield f"{name}_mae", Score(f"{title} MAE", units)
    yield f"{name}_rmse", Score(f"{title} RMSE", units, root=True)
    yield f"{name}_bias", Score(f"{title} bias", units, signed=True)
    yield f"{name}_crps", Score(f"{title} CRPS", units)
    yield f"{name}_mean", Score(f"Mean forecast {words}", units)
    yield f"obs_{name}_mean", Score(f"Mean observed {words}", units)
    yield f"n_{name}", Score(f"{title} cases", CASES)
    yield f"{name}_correlation", Score("Correlation")
    yield f"{name}_variance_explained", Score("Variance explained", "%")
    yield f"{name}_skill", Score("Skill against no change", "%")


SCALARS = {name: one[name] for one in PREDICTANDS.values() for name in one.scalars}
SCORES = {
    "n": Score("Cases", CASES),
    "n_vector": Score("Vector cases", CASES),
    "n_direction": Score("Direction cases", CASES),
    "vector_rmse": Score("Vector RMSE", "m/s", root=True),
    "direction_mae": Score("Direction MAE", "°"),
    "direction_rmse": Score("Direction RMSE", "°", root=True),
    "direction_within_30": Score("Within 30° at 10 kt or more", "%"),
    "uv_speed_bias": Score("Bias of speed from u and v", "m/s", signed=True),
    "percent_correct_glahn": Score("Correct, Glahn's categories", "%"),
    "heidke_glahn": Score("Heidke skill, Glahn's categories"),
    "percent_correct_best": Score("Correct, Best's categories", "%"),
    "heidke_best": Score("Heidke skill, Best's categories"),
    "u_crps": Score("u CRPS", "m/s"),
    "v_crps": Score("v CRPS", "m/s"),
    "brier_octants": Score("Brier score, octants"),
    "octants": Score("Direction octants"),
    "lead_hours": Score("Lead", "h"),
    "raw_class": Score("Raw model"),
    "absent_as_speed": Score("Absent, taken as the speed", CASES),
    "expected": Score("Expected from probabilities", CASES),
    **{
        name: Score(name.replace("_", " ").capitalize(), CASES)
        for name in ("observed", "hits", "misses", "false_alarms", "correct_negatives")
    },
} | {name: score for variable in SCALARS.values() for name, score in _of_scalar(variable)}


def score_named(name: str) -> Score:
    """Any column of a table of scores. Some are named for a forecast's own thresholds or levels."""
    if found := re.fullmatch(r"(?:(\w+)_)?coverage_(.+)_(.+)", name):
        what = f"{found[1].replace('_', ' ').capitalize()} inside" if found[1] else "Inside"
        return Score(f"{what} the {found[2]} to {found[3]}% interval", "%")
    if found := re.fullmatch(rf"(brier_)?({'|'.join(SCALARS)})_above_(.+)", name):
        event = f"{words_of(SCALARS[found[2]])} above {with_units(found[3], SCALARS[found[2]])}"
        return Score(f"Brier score, {event}" if found[1] else event.capitalize())
    return SCORES.get(name) or Score(name.replace("_", " ").capitalize())


def with_units(threshold: str, variable: Variable) -> str:
    """A threshold as a name has it, with the units that a bare number leaves unsaid."""
    return f"{threshold} {units_of(variable)}" if threshold[-1].isdigit() else threshold


def error_scores(variable: Variable) -> list[str]:
    """The usual one comes first: the MAE of a skewed, bounded quantity, or else the RMSE."""
    kinds = ("mae", "rmse") if variable.lowest == 0 else ("rmse", "mae")
    return [f"{variable.name}_{kind}" for kind in kinds]


def main_scores(predictand: Predictand) -> list[str]:
    """The scores that get confidence intervals."""
    names = ["vector_rmse"] * bool(predictand.vector)
    for name in predictand.scalars:
        names += [*error_scores(predictand[name]), f"{name}_bias"]
        names += ["direction_mae"] * (bool(predictand.vector) and name == predictand.scalar)
        names.append(f"{name}_crps")
    return names


def leading_errors(predictand: Predictand) -> list[str]:
    """One error for each thing that is forecast."""
    scalars = [error_scores(predictand[name])[0] for name in predictand.scalars]
    return ["vector_rmse"] * bool(predictand.vector) + scalars


def headline_scores(predictand: Predictand) -> list[str]:
    """The few that a summary, or a row for each station, has room for."""
    biases = [f"{name}_bias" for name in predictand.scalars]
    shown = {*leading_errors(predictand), *biases, "direction_mae"}
    return [name for name in main_scores(predictand) if name in shown]


def coverage_name(predictand: Predictand, scalar: str, low: float, high: float) -> str:
    """That of a wind's speed goes without saying what it is of."""
    own = predictand.vector and scalar == predictand.scalar
    return f"{'' if own else f'{scalar}_'}coverage_{low:g}_{high:g}"
