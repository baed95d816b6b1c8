"""Surface wind observations and station lists: reading, checking and matching."""

from gridmos.observations.matching import ObservationIndex, require_overlap
from gridmos.observations.options import Reading, takes_reading
from gridmos.observations.reading import (
    CompactObservations,
    compact_observations,
    read_observations,
)
from gridmos.observations.sources import Sources
from gridmos.observations.stations import read_stations

__all__ = [
    "CompactObservations",
    "ObservationIndex",
    "Reading",
    "Sources",
    "compact_observations",
    "read_observations",
    "read_stations",
    "require_overlap",
    "takes_reading",
]
