"""What a method learns: the departure of the forecast from what came before it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, Self

import numpy as np
import xarray as xr

from gridmos.core.arrays import Array
from gridmos.model.places import Places
from gridmos.numerics.screening import Screening
from gridmos.predictors.values import Values

CORRECTIONS: dict[str, type[Correction]] = {}  # by kind; a subclass enters itself


class Correction(ABC):
    """Trust, support and saturation are applied to it from outside, in `Equation`."""

    kind: ClassVar[str]  # its name in a stored model
    screenings: Sequence[Screening] = ()  # how its terms were chosen, for the record

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            CORRECTIONS[cls.kind] = cls

    @abstractmethod
    def terms(self, *, at_stations: bool = True) -> list[str]:
        """Those that `predict` reads; without `at_stations`, only those that it reads elsewhere."""

    @abstractmethod
    def predict(self, values: Values, places: Places, shape: tuple[int, int]) -> Array:
        """A new float32 array (output, case, place), of which `shape` gives the last two."""

    @abstractmethod
    def to_dataset(self) -> xr.Dataset: ...

    @classmethod
    @abstractmethod
    def from_dataset(cls, stored: xr.Dataset) -> Self: ...

    def is_own(self, station: Array) -> Array:
        """For some numbers of stations, or -1: whether it has learnt that station for itself."""
        return np.zeros(station.shape, bool)
