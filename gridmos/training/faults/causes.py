"""From each station's measures to the name of its fault.

Each test gives a station's oddness, which is 1 at the limit of what weather and ground explain.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from gridmos.core.arrays import Array
from gridmos.core.wind import DEAD, STUCK, turn
from gridmos.model.network import flat_points
from gridmos.sites.sites import Sites
from gridmos.training.faults.measures import FEWEST_SPELLS

CLOCK, VANE, UNITS = "wrong clock", "turned vane", "wrong units"
PEERS, FEWEST_PEERS = 40, 5  # the nearest stations, which show what is usual there
LEAST_RATIO, RATIO_DEVIATIONS, DOUBTFUL_DEVIATIONS = 1.5, 3.2, 2.0
SHELTER_ALLOWANCE = 1.25  # many more stations are sheltered than exposed
LEAST_TURN, TURN_DEVIATIONS = 35.0, 4.0
LEAST_CORRELATION = 0.5  # with less, the model says too little of the station's direction
LEAST_SHIFT, LEAST_GAIN, GAIN_DEVIATIONS = 2, 0.12, 2.7
STEEP_M = 100.0  # so far from the weather model's ground, a station is on a summit or in a valley
BREEZE = 1.5  # m s-1: in a mean wind of less, calms and odd ratios prove nothing


def oddness(measures: pd.DataFrame, sites: Sites) -> pd.DataFrame:
    """A column for each fault, the one that explains the others first. It is missing for a station
    with too few reports."""
    is_judged = (measures["spells"] >= FEWEST_SPELLS).to_numpy()
    judged, peers = measures[is_judged], _peers(flat_points(sites)[:3].T[is_judged])
    allowance = np.where(np.abs(sites["height_above_model"][is_judged]) > STEEP_M, 2, 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        found = {
            DEAD: _dead(judged),
            STUCK: _stuck(judged),
            CLOCK: _clock(judged),
            VANE: _vane(judged, peers) / allowance,
            UNITS: _units(judged, peers) / allowance,
        }
    return pd.DataFrame(found, judged.index).fillna(0).reindex(measures.index)


def doubtful(measures: pd.DataFrame, sites: Sites) -> Array:
    """The stations that may be in knots, but may as well be exposed. They keep their own
    corrections, which are not carried to other places."""
    found, is_judged = np.zeros(sites.size, bool), (measures["spells"] >= FEWEST_SPELLS).to_numpy()
    peers = _peers(flat_points(sites)[:3].T[is_judged])
    apart, scatter = _speed_apart(measures[is_judged], peers)
    found[is_judged] = apart > np.maximum(np.log(LEAST_RATIO), DOUBTFUL_DEVIATIONS * scatter)
    return found & (sites["height_above_model"] <= STEEP_M)


def _peers(points: Array) -> Array | None:
    """(station, peer). Each station is one of its own."""
    from scipy.spatial import KDTree

    if len(points) < FEWEST_PEERS:
        return None
    return np.asarray(KDTree(points).query(points, min(PEERS, len(points)))[1])


def _scatter(values: Array, peers: Array) -> Array:
    """The standard deviation about zero of the peers' values, which a few wild ones do not move."""
    return np.asarray(np.quantile(np.abs(values[peers]), 0.68, axis=1))


def _dead(measures: pd.DataFrame) -> Array:
    """Nearly every report is calm, in a breeze."""
    return np.where(measures["raw_speed"] > BREEZE, measures["calm_share"] / 0.9, 0)


def _stuck(measures: pd.DataFrame) -> Array:
    """The speed hardly changes; or the direction, while the model's does."""
    wandering = (1 - measures["steadiness"]).clip(1e-9)
    vane = 0.01 * (1 - measures["raw_steadiness"]) / wandering
    vane = vane.where((measures["vector_spells"] >= FEWEST_SPELLS) & (wandering < 0.002), 0)
    return np.asarray(np.fmax(0.01 / measures["speed_variation"], vane))


def _clock(measures: pd.DataFrame) -> Array:
    """The reports fit the model clearly better at another hour. A short shift needs more proof,
    as the model may have mistimed a front."""
    hours = measures["clock_shift"].abs()
    limit = np.maximum(LEAST_GAIN, GAIN_DEVIATIONS / np.sqrt(measures["spells"]))
    limit *= np.where(hours > LEAST_SHIFT, 1 + 4 / hours**2, 3)
    return np.where(hours >= LEAST_SHIFT, measures["clock_gain"] / limit, 0)


def _vane(measures: pd.DataFrame, peers: Array | None) -> Array:
    """The reports follow the model's direction, at a wide angle. A valley turns the prevailing
    wind too, but not the departures from it by the same angle."""
    correlation = measures["vector_correlation"].clip(upper=1).to_numpy()
    spells = measures["vector_spells"].to_numpy()
    is_clear = (correlation >= LEAST_CORRELATION) & (spells >= FEWEST_SPELLS)
    whole, changes = measures["turn"].to_numpy(), measures["turn_of_changes"].to_numpy()
    error = np.rad2deg(np.sqrt((1 - correlation**2) / (2 * spells)) / correlation)
    limit = LEAST_TURN + 2 * error
    if peers is not None:
        known = np.nan_to_num(whole)
        apart = turn(known, np.median(known[peers], axis=1))
        limit = np.maximum(limit, TURN_DEVIATIONS * _scatter(apart, peers))
    angle = np.abs(whole) - 2 * np.abs(turn(changes, whole))
    return np.where(is_clear, angle / limit, 0)


def _units(measures: pd.DataFrame, peers: Array | None) -> Array:
    """The ratio to the model's speed is far from that of the stations around."""
    apart, scatter = _speed_apart(measures, peers)
    deviations = RATIO_DEVIATIONS + FEWEST_SPELLS / measures["spells"].to_numpy()
    limit = np.maximum(np.log(LEAST_RATIO), deviations * scatter)
    return np.asarray(np.maximum(apart, -apart / SHELTER_ALLOWANCE) / limit)


def _speed_apart(measures: pd.DataFrame, peers: Array | None) -> tuple[Array, Array]:
    """The logarithm of each station's speed ratio over its peers', and the scatter of theirs. A
    weather model overdoes the contrast between calm and windy places, which is allowed for."""
    if peers is None:
        return np.zeros(len(measures)), np.zeros(len(measures))
    ratio = np.log(measures["speed_ratio"].fillna(1).clip(0.01, 100).to_numpy())
    windiness = np.log(measures["raw_speed"].clip(0.1).to_numpy())
    windy = windiness > np.median(windiness)
    if windy.sum() >= 2 * FEWEST_PEERS:
        rise, run = (np.median(x[windy]) - np.median(x[~windy]) for x in (ratio, windiness))
        ratio = ratio - np.clip(rise / run, -1, 0) * windiness
    apart = ratio - np.median(ratio[peers], axis=1)
    return apart, _scatter(apart, peers)
