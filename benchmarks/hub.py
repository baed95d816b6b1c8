"""Wind at hub height, trained on the past and scored on what follows."""

import numpy as np

import gridmos
from benchmarks.scoring import KEYS, at_stations, observed, pairs, scores, show, split


def straight_line(past, later, observations):
    """The least-squares line from the raw speed to the observed one, for all stations together."""
    both = observed(past, observations)
    line = np.polyfit(both["speed"], both["speed_obs"], 1)
    return later[KEYS].assign(speed=np.polyval(line, later["speed"]))


def compared(name, file, cut, nearest):
    """No option is given: the height is the station list's. `nearest` is the input's own speed."""
    folder, stations, observations = pairs(name)
    table = at_stations(folder / file, stations)
    past, later = split(table, cut)
    model = gridmos.train(past, stations=stations, observations=observations)
    raw = split(gridmos.forecast(table, equations="raw", stations=stations), cut)
    made = {
        f"raw {nearest}": later[KEYS].assign(speed=later[nearest]),
        f"raw at {model.height:g} m": raw[1],
        "straight line": straight_line(*raw, observations),
        "local": gridmos.forecast(later, equations=model, quantiles=[10, 90]),
    }
    show(f"{name}, {file}", {title: scores(one, observations) for title, one in made.items()})


def hub_height():
    compared("new_york_lidar", "ruwrf.csv.gz", "2020", "speed@100m")
    compared("haute_borne_hub", "era5.csv.gz", "2015", "speed@100m")
    compared("haute_borne_hub", "merra2.csv.gz", "2015", "speed@50m")
