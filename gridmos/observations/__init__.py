"""Surface wind observations and station lists: reading, checking and matching."""

from gridmos.observations.matching import ObservationIndex, require_overlap
from gridmos.observations.reading import read_observations
from gridmos.observations.stations import read_stations

__all__ = ["ObservationIndex", "read_observations", "read_stations", "require_overlap"]
