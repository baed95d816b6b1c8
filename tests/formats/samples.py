"""Stored models, each with what it gave when it was stored, and how to ask for that again.

`models/NAME.zip` holds `model.nc`, the options of its forecasts, and a table for each of `RESULTS`.
`inputs.zip` holds the runs, reports and places, so that no random generator has to repeat itself.
Only the public interface is used here.
"""

import json
import zipfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import gridmos

HERE = Path(__file__).parent
NAMES = sorted(path.stem for path in (HERE / "models").glob("*.zip"))
TO_LEARN = "2021-01-16/2021-01-31"  # an updated sample has seen the first of these runs
TO_FORECAST = "2021-02-01/2021-07-31"  # an ordinary day, and a storm beyond the trained winds
WHOLE_AREA = {"grid": (-100, 33, -87.5, 43), "resolution": 1.25}
AROUND_A_STATION = {"grid": (-96.3, 35.76, -95.9, 36.16), "resolution": 0.04, "leads": 6}
FORECASTS = ("places", "area", "around-a-station")
RESULTS = (*FORECASTS, "updated", "bias-field", "described")
KEYS = ("station", "init_time", "lead_hours", "lead_time", "valid_time", "latitude", "longitude")


@dataclass(frozen=True)
class Inputs:
    main: xr.Dataset
    ensemble: xr.Dataset
    further: xr.Dataset
    reports: pd.DataFrame
    stations: pd.DataFrame
    places: pd.DataFrame

    @classmethod
    def unpacked(cls, folder):
        with zipfile.ZipFile(HERE / "inputs.zip") as archive:
            archive.extractall(folder)
        return cls(
            main=xr.load_dataset(folder / "main.nc", decode_timedelta=True),
            ensemble=xr.load_dataset(folder / "ensemble.nc", decode_timedelta=True),
            further=xr.load_dataset(folder / "further.nc", decode_timedelta=True),
            reports=pd.read_csv(folder / "reports.csv", parse_dates=["time"]),
            stations=pd.read_csv(folder / "stations.csv"),
            places=pd.read_csv(folder / "places.csv"),
        )


@dataclass(frozen=True)
class Use:
    """How a model is applied."""

    products: dict  # keywords of `forecast`
    ensemble: bool = False
    blend: bool = False
    observed: bool = False
    on_grids: bool = True

    def runs(self, inputs):
        if not self.ensemble:
            return inputs.main
        alone = (inputs.ensemble.lead_time > np.timedelta64(0, "h")) & (inputs.ensemble.member > 0)
        return inputs.ensemble.where(~alone | (inputs.ensemble.init_time.dt.month < 7))

    def further(self, inputs):
        return {"blend": {"fine": inputs.further}} if self.blend else {}


@dataclass(frozen=True)
class Sample:
    model: Path
    use: Use
    fingerprint: str | None  # that a cube of its forecasts holds
    results: dict  # by the names in `RESULTS`, a table for each title

    @classmethod
    def unpacked(cls, name, folder):
        with zipfile.ZipFile(HERE / "models" / f"{name}.zip") as archive:
            archive.extractall(folder)
        facts = json.loads((folder / "sample.json").read_text())
        results = {
            kind: {title: pd.read_csv(folder / f"{kind}-{k}.csv") for k, title in enumerate(titles)}
            for kind, titles in facts["titles"].items()
        }
        return cls(
            model=folder / "model.nc",
            use=Use(**facts["use"]),
            fingerprint=facts["fingerprint"],
            results=results,
        )


def cube_of(model, use, inputs, where=WHOLE_AREA):
    options = use.products | use.further(inputs) | where
    return gridmos.forecast(use.runs(inputs), equations=model, period=TO_FORECAST, **options)


def result(kind, model, use, inputs):
    """One of `RESULTS`, as tables by title."""
    if kind == "described":
        return gridmos.describe_model(model)
    if kind == "bias-field":
        return {kind: _cells(gridmos.analyse(model, **WHOLE_AREA).drop_dims("station"))}
    if kind in ("area", "around-a-station"):
        where = WHOLE_AREA if kind == "area" else AROUND_A_STATION
        return {kind: _cells(cube_of(model, use, inputs, where))}
    runs, further = use.runs(inputs), use.further(inputs)
    if kind == "updated":
        given = {"observations": inputs.reports, "stations": inputs.stations, "period": TO_LEARN}
        model = gridmos.update(runs, equations=model, **given, **further)
    options = use.products | further | ({"observations": inputs.reports} if use.observed else {})
    options |= {"stations": inputs.places, "period": TO_FORECAST}
    return {kind: gridmos.forecast(runs, equations=model, **options)}


def _cells(cube):
    maps = [name for name, values in cube.data_vars.items() if "latitude" in values.dims]
    dims = cube[maps[0]].dims
    return cube[maps].reset_coords(drop=True).to_dataframe(dim_order=dims).reset_index()


def differences(kind, then, now):
    """In words. Tables and columns may have been added since, and a description's rows sorted."""
    found = []
    for title, old in then.items():
        if title not in now:
            found.append(f"{title}: the table is gone")
        elif gone := sorted(set(old) - set(now[title])):
            found.append(f"{title}: the columns {gone} are gone")
        elif len(old) != len(now[title]):
            found.append(f"{title}: {len(now[title])} rows, where there were {len(old)}")
        else:
            found += [f"{title}: {one}" for one in _changes(kind, old, now[title][old.columns])]
    return found


def _changes(kind, old, new):
    # A stored column of empty texts reads as missing numbers.
    is_number = pd.api.types.is_numeric_dtype
    labels = [name for name in old if not (is_number(old[name]) and is_number(new[name]))]
    old, new = (one.assign(**{name: _texts(one[name]) for name in labels}) for one in (old, new))
    if kind == "described":
        old, new = (one.sort_values(labels, kind="stable") for one in (old, new))
    for name in old:
        before, after = old[name].to_numpy(), new[name].to_numpy()
        if name in labels:
            same = before == after
        else:
            after = after.astype(float)
            if name == "direction":
                after = before + (after - before + 180) % 360 - 180
                after = np.where(np.isnan(before), new[name], after)
            same = np.isclose(after, before, 1e-4, _slack(kind, name, old), equal_nan=True)
            if name.startswith("prob_") and {"prob_n", "support"} <= set(old):
                same |= np.isnan(before) & (old.support.to_numpy() == 0)  # 0.2.0 gave 0 / 0
        if not same.all():
            row = np.flatnonzero(~same)[0]
            where = old.iloc[row][[key for key in old if key in (*KEYS, *labels)]].to_dict()
            yield f"{(~same).sum()} of {name}, as {before[row]} to {after[row]} at {where}"


def _texts(column):
    return column.astype(str).where(column.notna(), "")


def _slack(kind, name, table):
    """Sums in single precision may change their order, and a cube may then round the other way."""
    if kind == "described":
        return 1e-6
    if name in KEYS:
        return 0
    slack = 1 / 64 + 0.0005 if kind in ("area", "around-a-station") else 0.0005
    if name == "direction":
        length = np.fmax(np.hypot(table.u, table.v), slack).to_numpy()
        return 100 * slack + np.rad2deg(2 * slack / length)
    return slack
