"""Whether new runs may join a cube."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from gridmos.core.errors import InputError, listing, note
from gridmos.core.times import HOUR
from gridmos.cube import makers
from gridmos.cube.layout import FLAG, CubeLayout
from gridmos.model.names import BACKUP, SUPPORT

# These come and go with the model, and not with what was asked for.
OPTIONAL = frozenset({SUPPORT, BACKUP, FLAG})
_MEANING = ("units", "height")  # the attributes in which a variable must agree
_FORM: dict[str, Callable[[CubeLayout], object]] = {
    "--zarr-format": lambda layout: layout.zarr_format,
    "--overviews": lambda layout: layout.overviews,
    "--tile-size": lambda layout: layout.chunking.tile_size,
    "--codec": lambda layout: layout.chunking.codec,
}


def fitted(old: CubeLayout, new: CubeLayout, path: str, *, replacing: bool) -> CubeLayout:
    """Refuse runs that do not fit the `old` cube. Return its layout, made true of them too."""
    _refuse_misfits(old, new, path)
    _admit_model(old, new, path, replacing=replacing)
    for name in sorted({*new.variables} - {*old.variables}):
        note(f"{path} was made without {name}, so the new runs go without it too.")
    for name in sorted({*old.variables} - {*new.variables}):
        note(f"These equations give no {name}, so it is missing in the new runs of {path}.")
    usual = CubeLayout(new.grid, (), (), (), {}, {})
    for option, value in _FORM.items():
        if value(new) not in (value(old), value(usual)):
            note(f"{option} {value(new)} is for a new cube. {path} keeps {value(old)}.")
    if FLAG not in {*old.variables} & {*new.variables}:
        return old
    flag = dict(old.variables[FLAG])
    if flag.get("long_name") != new.variables[FLAG].get("long_name"):  # it names the level
        flag["long_name"] = "1 where the lowest level used is below ground"
    return replace(old, variables={**old.variables, FLAG: flag})


def _refuse_misfits(old: CubeLayout, new: CubeLayout, path: str) -> None:
    def require(what: str, fits: bool, describe: Callable[[CubeLayout], object]) -> None:
        if not fits:
            raise InputError(
                f"{path} has {what} {describe(old)}, but this run has {describe(new)}. "
                "Use the options that made the cube, or write a new one."
            )

    def names(layout: CubeLayout) -> str:
        return listing(layout.variables, 60)

    def hours(layout: CubeLayout) -> str:
        return listing((f"{lead / HOUR:g}" for lead in layout.leads), 60)

    sources = {old.attrs["source_model"], new.attrs["source_model"]} - {"unknown"}
    require("source model", len(sources) < 2, lambda layout: layout.attrs["source_model"])
    require("grid", old.grid.matches(new.grid), lambda layout: layout.grid)
    require("variables", {*old.variables} ^ {*new.variables} <= OPTIONAL, names)
    members = set(new.members) <= set(old.members) and bool(new.members) == bool(old.members)
    require("members", members, lambda layout: listing(layout.members))
    require("leads", set(new.leads) <= set(old.leads), hours)
    for name in (name for name in old.variables if name not in OPTIONAL):
        for key in _MEANING:
            ours, theirs = (layout.variables[name].get(key, "none") for layout in (old, new))
            if ours != theirs:
                raise InputError(
                    f"The {key} of {name} is {ours} in {path}, but {theirs} in this run. "
                    "Write it to another cube."
                )


def _admit_model(old: CubeLayout, new: CubeLayout, path: str, *, replacing: bool) -> None:
    """A newly trained model is expected. Another equation file is more likely a slip."""
    if makers.number_in(makers.models_of(old.attrs), new.attrs) is not None:
        return
    before, now = (f"{it.attrs['equations']} ({it.attrs['equations_hash']})" for it in (old, new))
    if new.attrs.get("equations_method") == "published" and not replacing:
        raise InputError(
            f"{path} has equations, bias and terrain {before}, but this run has {now}. Use the "
            "options that made the cube, or write a new one. To change its equations on purpose, "
            "add --replace once: that also writes anew any of the given runs that it holds."
        )
    note(f"{path} was last written with {before}. New maps are recorded as made by {now}.")
