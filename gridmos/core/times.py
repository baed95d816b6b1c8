"""Times as whole seconds, and a map's place in time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridmos.core.arrays import Array

HOUR = 3600
DAY = 24 * HOUR


class Case(NamedTuple):
    """One map's place in time. Times are seconds, `init` since 1970."""

    init: int
    lead: int
    member: int = 0

    @property
    def valid(self) -> int:
        return self.init + self.lead

    def moved(self, lead: int, run: int) -> Case:
        return Case(self.init + run, self.lead + lead, self.member)

    def __str__(self) -> str:
        member = f" member {self.member}" if self.member else ""
        return f"{np.datetime64(self.init // 60, 'm')}{member} +{self.lead / HOUR:g} h"


def span(seconds: Sequence[int] | Array) -> str:
    """The first and last of some times, for a message."""
    first, last = (np.datetime64(int(t) // 60, "m") for t in (np.min(seconds), np.max(seconds)))
    return f"{first}" if first == last else f"{first} to {last}"
