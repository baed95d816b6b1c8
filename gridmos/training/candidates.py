"""The predictors that training offers when the user names none."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from functools import partial
from itertools import pairwise

from gridmos.core.errors import note
from gridmos.core.levels import level_order, metres
from gridmos.model.heights import SURFACE, remoteness
from gridmos.predictors.names import canonical, factors, ingredients

AUTO = "auto"
CanGive = Callable[[str], bool]
USUAL_LEVELS = ("1000", "925", "850", "700", "500")
SMOOTH = ":smooth100km"  # for all that is differentiated; it leaves a coarser grid alone
LOWEST_WINDS = ("u@bl", "geostrophic_u@1000", "geostrophic_u@msl")  # after those at a height
NEAREST_HEIGHTS = 3  # so many of an input's heights are offered for the wind at another

_ADVECTION = ["thickness@1000-500:advect24h", "vorticity_measure@500:advect24h"]
# Reilly and Ward's (1963) two models, as sets that --predictor takes by name
SETS = {
    "reilly-ward-dynamic": _ADVECTION,
    "reilly-ward-statistical": [
        *_ADVECTION,
        *(
            f"height@500:{history}:upstream{degrees}deg" if degrees else f"height@500:{history}"
            for history in ("trend48h", "mean4d")
            for degrees in range(0, 360, 30)
        ),
        "geostrophic_u@850",
        "geostrophic_v@850",
    ],
}


def model_predictors(fields: Sequence[str], can_give: CanGive) -> list[str]:
    """All that can be derived at the usual levels; or, with none of those, at the lowest five."""
    levels = sorted({name.partition("@")[2] for name in fields}, key=level_order)
    aloft = [level for level in levels if level.replace(".", "").isdigit()]
    usual = [level for level in aloft if level in USUAL_LEVELS] or aloft[:5]
    pressure = list(dict.fromkeys(["1000", *usual]))
    names = [
        f"{q}@{at}" for at in ("10m", "bl", *usual) for q in ("u", "v", "speed") if at in levels
    ]
    names += [f"geostrophic_{q}@{at}{SMOOTH}" for at in pressure for q in ("u", "v", "speed")]
    for at in pressure:
        own = f"vorticity@{at}{SMOOTH}"
        names.append(own if can_give(own) else f"geostrophic_vorticity@{at}{SMOOTH}")
    names += ["pressure@msl", *(f"height@{at}" for at in usual), "thickness@1000-500"]
    near = [level for level in ("2m", "bl") if level in levels]
    names += [f"{q}@{at}" for q in ("temperature", "humidity") for at in (*near, *usual)]
    names += [f"temperature_d{axis}@850{SMOOTH}" for axis in "xy"]
    return [name for name in names if can_give(name)]


def wind_heights(fields: Collection[str], can_give: CanGive, *, vector: bool) -> list[float]:
    """The heights above ground at which an input has a speed; for a `vector`, with its u and v."""
    parts = ("u", "v", "speed") if vector else ("speed",)
    return [at for at in _heights(fields) if all(can_give(f"{part}@{at:g}m") for part in parts)]


def _heights(fields: Collection[str]) -> list[float]:
    found = (metres(name.partition("@")[2]) for name in fields)
    return sorted({height for height in found if height})


def profile_predictors(fields: Collection[str], can_give: CanGive, height: float) -> list[str]:
    """What tells how the wind changes on its way up to `height`: the winds near it and the lowest,
    the shear between those, and the stability, which scales the shear."""
    held = wind_heights(fields, can_give, vector=False)
    nearest = sorted(held, key=partial(remoteness, height))[:NEAREST_HEIGHTS]
    levels = [f"{at:g}m" for at in sorted({*held[:1], *nearest})]
    names = [f"{part}@{level}" for level in levels for part in ("u", "v", "speed")]
    aloft = [level for level in ("925", "850") if can_give(f"speed@{level}")][:1]
    names += [f"shear@{bottom}-{top}" for bottom, top in pairwise([*levels, *aloft])]
    upward = ["surface", *(f"{at:g}m" for at in _heights(fields)), "925", "850"]
    measured = [level for level in upward if can_give(f"temperature@{level}")]
    stability = [f"stability@{measured[0]}-{top}" for top in measured[1:]]
    names += stability + [f"speed@{at:g}m*{one}" for at in nearest[:1] for one in stability]
    return [name for name in names if can_give(name)]


def leading_wind(
    terms: Sequence[str], can_give: CanGive, height: float | None = None
) -> tuple[str, ...]:
    """The u, v and speed of the wind among `terms` that is nearest to a height, or the ground."""

    def rank(term: str) -> tuple[float, int, tuple[int, float], int]:
        head, factor = term.partition(":")[0], factors(term, columns=True)[0]
        at = metres(factor.level)
        apart = remoteness(height or SURFACE, at) if at else float("inf")
        first = LOWEST_WINDS.index(head) if head in LOWEST_WINDS else len(LOWEST_WINDS)
        return apart, first, level_order(factor.level), len(factor.modifiers)

    winds = (p for p in ingredients(terms, "gridded") if p.quantity in ("u", "geostrophic_u"))
    for name in sorted(map(str, winds), key=rank):
        wind = tuple(str(factors(name)[0].sibling(part)) for part in ("u", "v", "speed"))
        if all(map(can_give, wind)):
            return wind
    return ()


def named_terms(predictors: Sequence[str]) -> list[str]:
    """The terms that a list names or may stand for."""
    names = (term for name in predictors if name != AUTO for term in SETS.get(name.lower(), [name]))
    return [canonical(name, columns=True) for name in names]


def expand_sets(names: Sequence[str], can_give: CanGive) -> list[str]:
    """Replace a set's name by those of its members that the input can give."""
    terms = []
    for name in names:
        members = SETS.get(name.lower(), [])
        absent = [member for member in members if not can_give(member)]
        if absent:
            note(f"{name}: the input cannot give {', '.join(absent)}; left out.")
        terms += [m for m in members if can_give(m)] if members else [name]
    return terms
