"""A picture, or a loop of them, as a file."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from pathlib import PurePath

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from gridmos.core.errors import InputError, listing
from gridmos.storage.files import PathLike, new_file, refuse_existing

STILLS = (".png", ".pdf", ".svg")
FRAME_MILLISECONDS = 700
_LEAD = re.compile(r"\{lead(?::(0\d)d?)?\}")


def checked_suffix(out: PathLike | None, known: Sequence[str], *, overwrite: bool) -> str:
    if out is None:
        return ""
    if (suffix := PurePath(out).suffix.lower()) not in known:
        raise InputError(f"{out}: the suffix names no format for this. Use {listing(known)}.")
    refuse_existing(out, overwrite=overwrite)
    return suffix


def names_leads(out: PathLike | None) -> bool:
    """Whether `out` is the pattern of a name for each lead."""
    return out is not None and bool(_LEAD.search(str(out)))


def name_for_lead(out: PathLike, hours: float) -> str:
    """
    >>> name_for_lead("wind_{lead}.png", 6), name_for_lead("f{lead:03}.png", 6)
    ('wind_6.png', 'f006.png')
    """
    return _LEAD.sub(lambda found: format(float(hours), f"{found[1] or ''}g"), str(out))


def save(figure: Figure, out: PathLike | None, *, overwrite: bool) -> None:
    if out is not None:
        with new_file(out, overwrite=overwrite) as draft:
            figure.savefig(draft, dpi="figure")


def save_loop(figures: Iterable[Figure], out: PathLike, *, overwrite: bool) -> None:
    def picture(figure: Figure) -> Image.Image:
        figure.canvas.draw()
        pixels = np.asarray(figure.canvas.buffer_rgba())  # type: ignore[attr-defined]
        return Image.fromarray(pixels[..., :3]).quantize(method=Image.Quantize.FASTOCTREE)

    first, *rest = map(picture, figures)
    with new_file(out, overwrite=overwrite) as draft:
        first.save(draft, save_all=True, append_images=rest, duration=FRAME_MILLISECONDS, loop=0)
