"""How a cube's maps are cut into tiles and compressed."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

from gridmos.core.errors import InputError, suggestion

# Blosc's level for each. Zstandard's higher levels take three times as long, to save a twentieth.
CODECS = {"lz4": 5, "zstd": 1}
SMALLEST_TILE = 16


@dataclass(frozen=True)
class Chunking:
    """The defaults are also what formats 1 and 2, which do not state them, were written with."""

    tile_size: int = 1200  # the longest side of a chunk, in cells
    codec: str = "lz4"

    def __post_init__(self) -> None:
        if not isinstance(self.tile_size, Integral) or self.tile_size < SMALLEST_TILE:
            raise InputError(
                f"--tile-size {self.tile_size} cannot be used. Give a whole number of cells, "
                f"{SMALLEST_TILE} or more."
            )
        if self.codec not in CODECS:
            raise InputError(f"Unknown codec '{self.codec}'. {suggestion(str(self.codec), CODECS)}")

    @classmethod
    def from_attrs(cls, attrs: Mapping[Any, Any]) -> Chunking:
        return cls(
            tile_size=attrs.get("gridmos_tile_size", cls.tile_size),
            codec=attrs.get("gridmos_codec", cls.codec),
        )

    @property
    def attrs(self) -> dict[str, Any]:
        return {"gridmos_tile_size": int(self.tile_size), "gridmos_codec": self.codec}

    def tile_shape(self, shape: tuple[int, int]) -> tuple[int, int]:
        """Equal tiles, so that little of the last ones is padding."""
        height, width = (divide_up(size, divide_up(size, int(self.tile_size))) for size in shape)
        return height, width

    def compressor(self) -> Any:
        import numcodecs

        numcodecs.blosc.use_threads = False
        # Not bit shuffling: regridded winds are smooth, and it makes them a third larger.
        return numcodecs.Blosc(self.codec, CODECS[self.codec], numcodecs.Blosc.SHUFFLE)


def divide_up(size: int, step: int) -> int:
    """How many steps it takes to cover `size`."""
    return -(-size // step)
