"""A model as the tables that the old papers print."""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr

from gridmos.core.memo import Arrays
from gridmos.model.linear import LinearCorrection
from gridmos.model.stored.reading import Model
from gridmos.model.stored.station_checks import station_checks
from gridmos.numerics.screening import adjusted, regression_f
from gridmos.numerics.vector_models import stretch_and_turn
from gridmos.predictors.names import CONSTANT, split_static


def tables_of(model: Model) -> dict[str, pd.DataFrame]:
    """By title, those that it has."""
    makers = {
        "Cross-validation": _cross_validation,
        "Selection": _selection,
        "Worth of each term": _worth,
        "Equations": _equations,
        "Statistics": _statistics,
        "Stretch and turning (counter-clockwise, for 10 kt)": _turning,
        "Analysis": _analysis,
        "Corrections of the cells": _cells,
        "Trust": _trust,
        "Stations": _stations,
    }
    tables = {title: make(model.dataset) for title, make in makers.items()}
    lone = len(model.equations) == 1
    return {
        title: table.drop(columns="stratum", errors="ignore") if lone else table
        for title, table in tables.items()
        if table is not None
    }


def _cells(model: xr.Dataset) -> pd.DataFrame | None:
    """How each coefficient of the fullest equation is spread over the cells that have support."""
    if "cell_coefficient" not in model:
        return None
    supported, rows = model["cell_support"].values > 0, []
    for k, term in enumerate(texts(model["cell_term"])):
        maps = model["cell_coefficient"][0, k].values
        for output, values in zip(texts(model["cell_output"]), maps, strict=True):
            rows.append([term, output, *np.percentile(values[supported], [10, 50, 90])])
    return pd.DataFrame(rows, columns=["term", "output", "lowest 10%", "median", "highest 10%"])


def texts(array: xr.DataArray) -> list[str]:
    return [str(value) for value in array.values]


def _cross_validation(model: xr.Dataset) -> pd.DataFrame | None:
    if "cross_validation" not in model:
        return None
    scores = model["cross_validation"].rename(scored_cases="cases", scored_forecast="forecast")
    table = scores.stack(row=("cases", "forecast")).transpose("row", ...).to_pandas()
    return table.rename_axis(columns=None).reset_index()


def _selection(model: xr.Dataset) -> pd.DataFrame | None:
    """Each step, with its F and the cumulative reduction of variance in percent."""
    if "step" not in model.dims:
        return None
    station = model["step_station"].values
    table = pd.DataFrame(
        {
            "stratum": model["stratum"].values[model["step_stratum"].values],
            "station": np.append(texts(model["station"]), "pooled")[station],
            "for": model["step_outputs"].values,
            "predictor": model["step_term"].values,
            "action": model["step_action"].values,
            "F": model["step_f"].values,
            "critical F": model["step_critical_f"].values,
        }
    )
    equation = table.groupby(["stratum", "station", "for"], sort=False)
    table.insert(3, "step", equation.cumcount() + 1)
    outputs, explained = texts(model["variance_output"]), model["step_explained"].values
    for name, column in zip(outputs, explained.T, strict=True):
        table[f"RV {name} (%)"] = 100 * column
    if len(outputs) == 1:
        change = pd.Series(np.where(table["action"] == "removed", -1, 1))
        terms = change.groupby(equation.ngroup()).cumsum()
        facts = list(zip(explained[:, 0], terms, model["step_cases"].values, strict=True))
        table["PRV (%)"] = [100 * adjusted(*fact) for fact in facts]
        table["equation F"] = [regression_f(*fact) for fact in facts]
    return table.drop(columns=[c for c in ("station", "for") if table[c].nunique() == 1])


def _equations(model: xr.Dataset) -> pd.DataFrame:
    coefficient = model["coefficient"]
    if Model(model).stations_only and "station_correction" in model:
        own = model["station_correction"].rename(local_term="term")
        coefficient = coefficient + own.reindex(term=model["term"], fill_value=0)
        coefficient = coefficient.transpose("stratum", "station", ...)
    keys = [coefficient[dim].values for dim in coefficient.dims[:-1]]
    index = pd.MultiIndex.from_product(keys, names=coefficient.dims[:-1])
    table = pd.DataFrame(coefficient.values.reshape(len(index), -1), index, texts(model["output"]))
    table = table[table.any(axis=1)].reset_index()
    units = dict(zip(texts(model["term"]), texts(model["term_units"]), strict=True))
    table.insert(table.columns.get_loc("term") + 1, "units", table["term"].map(units))
    return table


def _worth(stored: xr.Dataset) -> pd.DataFrame | None:
    """How far each term moves the forecasts at the stations, the furthest first."""
    model = Model(stored)
    if "term_deviation" not in stored or "correction" in stored.attrs or not model.network.size:
        return None
    tables = {}
    for number, label in enumerate(model.stratum_labels):
        table = pd.DataFrame.from_dict(_moves(model, number), "index", columns=model.outputs)
        groups = model.predictand.groups
        table = pd.DataFrame({" ".join(one): table[list(one)].sum(axis=1) for one in groups})
        tables[label] = table.loc[table.sum(axis=1).sort_values(ascending=False).index] ** 0.5
    table = pd.concat(tables, names=["stratum", "term"])
    return table[table.any(axis=1)].reset_index()


def _moves(model: Model, stratum: int) -> Arrays:
    """For each term and output: the term's variance in training, times the stations' mean square
    coefficient. Its products with site constants count with it: singly, they are large and cancel.
    """
    network, correction = model.network, model.equations[stratum].correction
    assert isinstance(correction, LinearCorrection)
    used, stored = network.trained, model.dataset
    deviations = dict(
        zip(texts(stored["term"]), stored["term_deviation"].values[stratum], strict=True)
    )
    own = correction.own.by_term() if correction.own else {}
    known = {name: one[used] for name, one in network.constants.items() if np.isfinite(one).all()}
    totals: Arrays = {}
    sizes = {}
    for term, shared in correction.shared.by_term().items():
        changing, static = split_static(term, ())
        if not known.keys() >= set(static):
            changing, static = split_static(term, [term])
        factor = np.prod([np.ones(used.sum()), *(known[name] for name in static)], axis=0)
        coefficients = shared + (own[term][used] if term in own else 0)
        totals[changing] = totals.get(changing, 0) + factor[:, None] * coefficients
        if factor.any():
            sizes[changing] = deviations[term] / np.sqrt(np.mean(factor**2))
    sizes |= deviations
    moves = {
        term: np.mean(one**2, axis=0) * sizes.get(term, 0) ** 2 for term, one in totals.items()
    }
    return moves | {CONSTANT: totals[CONSTANT].var(axis=0)}  # how it differs between stations


def _trust(model: xr.Dataset) -> pd.DataFrame | None:
    """The share of the fitted correction that is made."""
    if "trust" not in model or not model.sizes.get("station"):
        return None
    shares = model["trust"].sel(output=list(Model(model).predictand.outputs))
    table = shares.stack(row=("stratum", "place_kind")).transpose("row", ...).to_pandas()
    return table.rename_axis(columns=None).reset_index().rename(columns={"place_kind": "place"})


def _stations(stored: xr.Dataset) -> pd.DataFrame | None:
    """The faulty ones first. An updated model's running biases are forecast minus observed."""
    model = Model(stored)
    checks, scalar, parts = station_checks(model), model.predictand.scalar, []
    if checks is not None:
        titles = {
            "speed_ratio": "speed ratio",
            "turn": "turn (deg)",
            "clock_shift": "clock shift (h)",
            "error": f"{scalar} MAE",
            "raw_error": f"raw {scalar} MAE",
        }
        use = np.select([checks["sound"], checks["withheld"]], ["vouched for", "withheld"], "used")
        checks = checks.assign(reports=use).drop(columns=["sound", "withheld"])
        parts.append(
            checks.rename(columns=titles).sort_values("fault", key=_is_empty, kind="stable")
        )
    elif "station_cases" in stored:
        parts.append(stored["station_cases"].max("stratum").to_series().to_frame("cases"))
    if "running_bias" in stored:
        bias = stored["running_bias"].sel(output=list(model.predictand.outputs)).to_pandas()
        parts.append(bias.add_prefix("running bias "))
    if not parts:
        return None
    return pd.concat(parts, axis=1).rename_axis(index="station", columns=None).reset_index()


def _is_empty(texts: pd.Series) -> pd.Series:
    return texts == ""


def _statistics(model: xr.Dataset) -> pd.DataFrame | None:
    """Of the pooled equations on the training cases; `station error` is with the corrections."""
    if "correlation" not in model:
        return None
    rows, predictand = [], Model(model).predictand
    names = ("mean", "standard_deviation", "standard_error", "station_error")
    for stratum in texts(model["stratum"]):
        one = model.sel(stratum=stratum)
        found = {o: [one[name].sel(output=o).item() for name in names] for o in predictand.outputs}
        if predictand.vector:
            found["vector"] = np.linalg.norm([found[p] for p in predictand.vector], axis=0).tolist()
        for output, (mean, spread, error, final) in found.items():
            explained = 1 - (error / spread) ** 2
            fit = (100 * explained, np.sqrt(max(explained, 0)), final)
            rows.append(
                (stratum, output, int(one["station_cases"].sum()), mean, spread, error, *fit)
            )
    columns = ["stratum", "for", "cases", "mean", "standard deviation", "standard error"]
    return pd.DataFrame(rows, columns=[*columns, "RV (%)", "correlation", "station error"])


def _turning(model: xr.Dataset) -> pd.DataFrame | None:
    if "vector_model" not in model.attrs:
        return None
    terms = [CONSTANT, *Model(model).leading_wind[:2]]
    coefficient = model["coefficient"].reindex(term=terms, fill_value=0).sel(output=["u", "v"])
    tables = [stretch_and_turn(c, int(model.attrs["vector_model"])) for c in coefficient.values]
    return pd.concat(tables, keys=texts(model["stratum"]), names=["stratum"]).reset_index(0)


def _analysis(model: xr.Dataset) -> pd.DataFrame | None:
    """An infinite scale is not used, and an infinite error ratio means no correction."""
    if "analysis_scale" not in model:
        return None
    ratios = model["analysis_error_ratio"].sel(output=list(Model(model).predictand.outputs))
    table = model["analysis_scale"].to_pandas().join(ratios.to_pandas().add_prefix("error ratio "))
    return table.rename_axis(columns=None).reset_index()
