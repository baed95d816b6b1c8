"""What may be given as observations or a station list: files, folders, globs, URLs or objects."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Collection, Iterable
from typing import TYPE_CHECKING, Any, TypeAlias

import pandas as pd

from gridmos.core.errors import InputError
from gridmos.storage.files import PathLike, is_url, is_web, locate
from gridmos.tables.sheet import Sheet, from_frame

if TYPE_CHECKING:
    import xarray as xr

Source: TypeAlias = "PathLike | pd.DataFrame | xr.Dataset"
Sources: TypeAlias = "Source | Iterable[Source]"


def expanded(given: Sources, what: str) -> list[Any]:
    """Each file as a `str`, and each object as it is. `what` says what they should hold."""
    one = isinstance(given, str | os.PathLike | pd.DataFrame | pd.Series) or _is_xarray(given)
    items: list[Any] = []
    for source in given if not one and isinstance(given, Iterable) else [given]:
        if isinstance(source, str | os.PathLike):
            items += _files(str(source))
        elif isinstance(source, pd.DataFrame | pd.Series) or _is_xarray(source):
            items.append(source)
        else:
            raise InputError(
                f"A {type(source).__name__} cannot serve as {what}. "
                "Give a path, a DataFrame or a Dataset, or a list of those."
            )
    if not items:
        raise InputError(f"No files were given as {what}. Name at least one.")
    return items


def object_sheet(source: Any, name: str, known: Collection[str]) -> Sheet:
    """The cells of a pandas or xarray object. `known` holds the keys of the columns that matter."""
    if not _is_xarray(source):
        return from_frame(source.to_frame() if isinstance(source, pd.Series) else source, name)
    from gridmos.tables.netcdf import from_dataset  # xarray is slow to import

    return from_dataset(source, name, known)


def _is_xarray(source: object) -> bool:
    return hasattr(source, "coords") and hasattr(source, "dims")


def _files(path: str) -> list[str]:
    if is_web(path):
        return [path]
    system, inner = locate(path)
    if system.isdir(inner):
        found = [
            name for name in system.ls(inner, detail=False) if not re.search(r"/\.[^/]*$", name)
        ]
    elif glob.has_magic(inner) and not system.exists(inner):
        found = system.glob(inner)
    else:
        return [path]
    if not (found := sorted(filter(system.isfile, found))):
        raise InputError(f"{path} holds or matches no files. Check the path.")
    return [system.unstrip_protocol(name) if is_url(path) else name for name in found]
