"""The reports' own experiments: Best's for wind, and Reilly and Ward's for the pressure change."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridmos.core import wind
from gridmos.core.errors import InputError, listing, quietly, warn
from gridmos.engine.observed import WINDOW_MINUTES, Observations, Reports, observations_of
from gridmos.engine.pairs import paired
from gridmos.engine.rows import as_table
from gridmos.engine.scoring import check_outputs, scored, write_report, write_scores
from gridmos.engine.sources import StationInputs, Stations, can_give, open_rows
from gridmos.ingest.selection import Select, Selection, parse_period
from gridmos.ingest.terrain import Terrain, read_surface
from gridmos.model.predictands import WIND, predictand_named
from gridmos.observations import read_stations
from gridmos.predictors.names import canonical
from gridmos.regression.screening import adjusted, regression_f
from gridmos.runtime.parallel import progress
from gridmos.sites.sites import Sites
from gridmos.stages.describe import describe_model
from gridmos.stages.forecast import forecast
from gridmos.stages.train import train
from gridmos.storage.files import PathLike
from gridmos.training.candidates import AUTO, expand_sets, named_terms
from gridmos.verification.pairs import common_cases
from gridmos.verification.references import adequacy


@dataclass(frozen=True, eq=False)
class _Trial:
    """Predictors at stations, extracted once and split by date."""

    dependent: pd.DataFrame
    independent: pd.DataFrame
    reports: Reports
    options: dict[str, Any]

    def fit(self, method: str, stations: pd.DataFrame, **more: Any) -> xr.Dataset:
        observations, options = self.reports.observations, self.options | more
        return train(
            self.dependent, stations=stations, observations=observations, method=method, **options
        )

    def apply(self, model: xr.Dataset, table: pd.DataFrame, stations: pd.DataFrame) -> pd.DataFrame:
        return forecast(
            table,
            equations=model,
            stations=stations,
            observations=self.reports.observations,
            terrain=self.options["terrain"],
            outside_domain=True,
        )


def experiment(
    inputs: StationInputs,
    *,
    stations: Stations,
    period: str,
    test_period: str,
    observations: Observations | None = None,
    test_stations: Sequence[str] = (),
    folds: int = 5,
    predictand: str = "wind",
    predictors: Sequence[str] = (AUTO,),
    terrain: Terrain = None,
    block_days: int | None = None,
    out: PathLike | None = None,
    report: PathLike | None = None,
    overwrite: bool = False,
    **options: Any,
) -> dict[str, pd.DataFrame]:
    """Train on `period` and score on `test_period`, method against method.

    For wind this is Best's experiment. The test stations (by default all, a fold at a time) are
    left out of the pooled fits and of the analysis. For the pressure change it is Reilly and
    Ward's: equations by station, for land and ocean, and for all, with their shrinkage.
    Other keywords are those of `train`.
    """
    check_outputs(out, report, overwrite=overwrite)
    spans = parse_period(period), parse_period(test_period, "--test-period")
    if spans[0][0] < spans[1][1] and spans[1][0] < spans[0][1]:
        raise InputError(
            f"--period {period} overlaps --test-period {test_period}. Keep them apart."
        )
    select = {key: options.pop(key) for key in Select.__annotations__ if key in options}
    what, listed = predictand_named(predictand), read_stations(stations)
    named = named_terms([*predictors, *options.get("force", ())])
    sources = [
        open_rows(inputs, Selection.of(period=p, **select), named) for p in (period, test_period)
    ]
    sites = Sites(listed, read_surface(terrain).over(sources[0].surface()))
    gives = lambda term: can_give(sources[0], term)  # noqa: E731
    predictors = expand_sets(predictors, gives)
    terms = [
        canonical(t, columns=True) for t in (*predictors, *options.get("force", ())) if t != AUTO
    ]
    if AUTO in predictors:
        terms = [
            *sources[0].offered(),
            *terms,
            *filter(gives, what.extra_predictors),
        ]
    tables = [
        as_table(list(source.rows(sites, [*terms, *what.needs])), listed, ensemble=source.ensemble)
        for source in sources
    ]
    observed = observations_of(what, observations, sources[0], sites)
    reported = listed["station"].isin(observed["station"]).to_numpy()
    if reported.any() and not reported.all():
        warn(f"Stations {listing(listed['station'][~reported])} have no observations: left out.")
    ocean = sites["sea_fraction"] > 0.5
    if reported.any():
        listed, ocean = listed[reported].reset_index(drop=True), ocean[reported]
    reports = Reports(observed, listed, options.get("window_minutes", WINDOW_MINUTES))
    options |= {"predictand": predictand, "predictors": predictors, "terrain": sites.surface}
    trial = _Trial(tables[0], tables[1], reports, options)
    extra: dict[str, pd.DataFrame]
    if what is WIND:
        forecasts, extra = _best(trial, _folds(listed, test_stations, folds)), {}
    else:
        forecasts, extra = _reilly_ward(trial, ocean)
    pairs = common_cases(paired(forecasts, reports, what))
    if what is WIND:
        extra["Adequacy (within 1 kt and 10 degrees of single-station)"] = adequacy(pairs)
    results = scored(pairs, block_days)
    if report is not None:
        given = {"stations": listed, "block_days": block_days, "overwrite": overwrite}
        write_report(pairs, results, report, extra=extra, **given)
    write_scores(results, out, overwrite=overwrite)
    results["Overall"].attrs["study"] = list(extra)[:1]
    return results | extra


def _folds(stations: pd.DataFrame, chosen: Sequence[str], folds: int) -> list[Any]:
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


def _best(trial: _Trial, folds: list[Any]) -> dict[str, pd.DataFrame]:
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
    trial: _Trial, rest: pd.DataFrame, held: pd.DataFrame
) -> Iterator[tuple[str, pd.DataFrame]]:
    pooled = trial.fit("generalized", rest)
    yield "generalized", (table := trial.apply(pooled, trial.independent, held))
    past = paired({"past": trial.apply(pooled, trial.dependent, held)}, trial.reports, WIND)
    for name in WIND.outputs:
        bias = (past[name] - past[f"obs_{name}"]).groupby(past["station"]).mean()
        table = table.assign(**{name: table[name] - table["station"].map(bias).astype(float)})
    direction = wind.direction(table["u"], table["v"])
    yield (
        "equivalent single-station",
        table.assign(speed=table["speed"].clip(0), direction=direction),
    )
    for title, method in (("analysed bias", "bias-field"), ("analysed local", "local")):
        yield title, trial.apply(trial.fit(method, rest), trial.independent, held)


def _reilly_ward(
    trial: _Trial, ocean: Any
) -> tuple[dict[str, pd.DataFrame], dict[str, pd.DataFrame]]:
    stations, what = trial.reports.stations, predictand_named(trial.options["predictand"])
    schemes = {
        "all": [("all", stations)],
        "land and ocean": [("land", stations[~ocean]), ("ocean", stations[ocean])],
        "by station": [(one, stations[stations["station"] == one]) for one in stations["station"]],
    }
    forecasts, rows, selections = {}, [], {}
    for scheme, strata in schemes.items():
        parts = []
        for stratum, members in ((name, some) for name, some in strata if len(some)):
            with quietly(scheme != "all"):
                model = trial.fit("generalized", members)
            with quietly():
                made = [
                    trial.apply(model, table, members)
                    for table in (trial.dependent, trial.independent)
                ]
                scores = [_explained(paired({"": table}, trial.reports, what)) for table in made]
            (cases, fitted), (new_cases, kept) = scores
            terms = int(np.count_nonzero(model["coefficient"].values[-1, 1:]))
            statistics = (100 * adjusted(fitted, terms, cases), regression_f(fitted, terms, cases))
            rows.append(
                (
                    stratum,
                    cases,
                    terms,
                    100 * fitted,
                    *statistics,
                    new_cases,
                    100 * kept,
                    100 * (fitted - kept),
                )
            )
            selections[stratum] = describe_model(model)
            parts.append(made[1])
        forecasts[scheme] = pd.concat(parts, ignore_index=True)
    forecasts["persistence"] = forecasts["all"].assign(pressure_change=0.0)
    columns = ["stratum", "cases", "terms", "RV (%)", "PRV (%)", "F", "independent cases"]
    extra = {"Shrinkage": pd.DataFrame(rows, columns=[*columns, "independent RV (%)", "shrinkage"])}
    for title in ("Selection", "Equations"):
        if found := {name: tables[title] for name, tables in selections.items() if title in tables}:
            extra[title] = pd.concat(found, names=["equation"]).reset_index(0)
    return forecasts, extra


def _explained(pairs: pd.DataFrame) -> tuple[int, float]:
    forecast_, observed = pairs[["pressure_change", "obs_pressure_change"]].dropna().to_numpy().T
    return observed.size, float(1 - np.mean((forecast_ - observed) ** 2) / observed.var())
