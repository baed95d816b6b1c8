"""Best's (1980) experiment: equations for one station against those for many."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gridmos.core import wind
from gridmos.core.errors import InputError, listing, quietly
from gridmos.engine.pairs import paired
from gridmos.runtime.parallel import progress
from gridmos.studies.trial import Trial


def station_folds(stations: pd.DataFrame, chosen: Sequence[str], folds: int) -> list[Any]:
    ids = stations["station"]
    if unknown := sorted(set(chosen) - set(ids)):
        raise InputError(f"--test-stations {listing(unknown)} are not in the list: {listing(ids)}.")
    if folds < 2 or len(ids) < 2 or len(set(chosen)) == len(ids):
        raise InputError(
            "No station would be left to fit on. Give more stations, and --folds 2 or more."
        )
    count = min(folds, len(ids))
    return (
        [ids.isin(chosen).to_numpy()]
        if chosen
        else [np.arange(len(ids)) % count == k for k in range(count)]
    )


def best_forecasts(trial: Trial, folds: list[Any]) -> dict[str, pd.DataFrame]:
    stations, report = trial.reports.stations, progress.get()
    tested = stations[np.any(folds, axis=0)]
    found = {
        "single-station": [
            trial.apply(trial.fit("single-station", tested), trial.independent, tested)
        ]
    }
    for number, fold in enumerate(folds):
        report("Leaving stations out", number, len(folds))
        with quietly():
            for method, table in _left_out(trial, stations[~fold], stations[fold]):
                found.setdefault(method, []).append(table)
    report("Leaving stations out", len(folds), len(folds))
    return {method: pd.concat(parts, ignore_index=True) for method, parts in found.items()}


def _left_out(
    trial: Trial, rest: pd.DataFrame, held: pd.DataFrame
) -> Iterator[tuple[str, pd.DataFrame]]:
    pooled = trial.fit("generalized", rest)
    yield "generalized", (table := trial.apply(pooled, trial.independent, held))
    yield (
        "equivalent single-station",
        _unbiased(table, trial.apply(pooled, trial.dependent, held), trial),
    )
    for title, method in (("analysed bias", "bias-field"), ("analysed local", "local")):
        yield title, trial.apply(trial.fit(method, rest), trial.independent, held)


def _unbiased(table: pd.DataFrame, fitted: pd.DataFrame, trial: Trial) -> pd.DataFrame:
    """The forecasts less each station's mean error in `fitted`."""
    predictand, table = trial.predictand, table.copy()
    past = paired({"past": fitted}, trial.reports, predictand)
    for name in predictand.outputs:
        bias = (past[name] - past[f"obs_{name}"]).groupby(past["station"]).mean()
        corrected = table[name] - table["station"].map(bias).astype(float)
        table[name] = corrected.clip(predictand[name].lowest)
    if predictand.vector:
        table["direction"] = wind.direction(*(table[name] for name in predictand.vector))
    return table
