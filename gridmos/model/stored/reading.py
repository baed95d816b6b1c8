"""A stored model, as typed parts."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError, listing
from gridmos.core.times import HOUR
from gridmos.geometry.grid import Box, Grid
from gridmos.model import strata
from gridmos.model.cell_learning import CellLearning
from gridmos.model.cells import CellMaps
from gridmos.model.correction import CORRECTIONS, Correction
from gridmos.model.equation import Equation, Trust
from gridmos.model.heights import SURFACE
from gridmos.model.learning import DailyTerms, Learning
from gridmos.model.linear import LinearCorrection
from gridmos.model.network import Network
from gridmos.model.predictands import Predictand, predictand_named
from gridmos.model.running import ErrorSums, RunningBias
from gridmos.model.saturation import Saturation
from gridmos.model.stored import cell_learning, formats, names
from gridmos.model.stored.formats import Constants
from gridmos.model.stored.learning import read_learning
from gridmos.model.support import StatedGround
from gridmos.model.uncertainty import Spread
from gridmos.numerics.interpolation import Scales
from gridmos.numerics.least_squares import Coefficients
from gridmos.predictors.names import OBSERVATIONS, factors, ingredients
from gridmos.sites.surface import Map, Surface

Running = Learning | RunningBias  # what updates have added to a model


@dataclass(frozen=True, eq=False)
class Training:
    """What a model saw in training. Published equations say none of it."""

    period: tuple[str, str] | None  # the first and last run
    valid: tuple[int, int] | None  # the first and last valid time, in seconds
    leads: Array | None  # hours
    calendar: Mapping[str, Array]  # the valid "hours" and "months"
    origin: Mapping[str, Any]  # of the input, as a source of cases gives it
    own_units: Mapping[str, str]  # of the user's own predictors
    further_models: Mapping[str, str]  # the weather model behind each name of a blend

    def saw(self, valid: Array) -> Array:
        """For each valid time, whether it lies among those whose reports were learnt from."""
        first, last = self.valid or (0, -1)
        return np.asarray((valid >= first) & (valid <= last))


@dataclass(frozen=True, eq=False)
class Model:
    """A view of the Dataset, which it never changes: its fingerprint hashes every variable."""

    dataset: xr.Dataset

    @classmethod
    def checked(cls, dataset: xr.Dataset, where: str) -> Model:
        """Refuse what is not a model, or not a whole one."""
        version = dataset.attrs.get("gridmos_model_format")
        if version is None or not {"coefficient", "stratum_backup"} <= set(dataset.data_vars):
            raise InputError(f"{where} is not a gridmos model. Give the output of gridmos train.")
        if version > formats.FORMAT:
            raise InputError(
                f"{where} has model format {version}, which is newer. Upgrade gridmos."
            )
        model = cls(dataset)
        updates = names.OF_LEARNING if model.learns_slopes else names.OF_RUNNING_BIAS
        ground = ("coefficient", *dataset.attrs.get("ground_variables", "").split())
        for together in (*names.COMPANIONS, updates, ground):
            lacking = [name for name in together if name not in dataset]
            if 0 < len(lacking) < len(together):
                raise InputError(
                    f"{where} lacks {listing(lacking)}, so it is not a whole model. Give it as "
                    "gridmos wrote it."
                )
        if model._kind not in CORRECTIONS:
            raise InputError(
                f"{where} holds a correction of the kind '{model._kind}', which is not known here. "
                "Import the module of its method first."
            )
        for term in model.terms:
            factors(term, columns=True)
        return model

    # What it is

    @property
    def format(self) -> int:
        return int(self.dataset.attrs["gridmos_model_format"])

    @property
    def name(self) -> str:
        return str(self.dataset.attrs.get("name", "The model"))

    @property
    def method(self) -> str:
        return str(self.dataset.attrs.get("method", ""))

    @property
    def is_trained(self) -> bool:
        return self.method != formats.PUBLISHED

    @property
    def verdict(self) -> str:
        return str(self.dataset.attrs.get("verdict", ""))

    @property
    def references(self) -> str:
        return str(self.dataset.attrs.get("references", ""))

    @property
    def stated_limits(self) -> str:
        return str(self.dataset.attrs.get("limits", ""))

    @cached_property
    def predictand(self) -> Predictand:
        attrs = self.dataset.attrs
        named = predictand_named(attrs.get("predictand", "wind"))
        return named.at(float(attrs.get("height", SURFACE))).with_direction_of(self.leading_wind)

    @cached_property
    def outputs(self) -> tuple[str, ...]:
        return self._texts("output")

    @cached_property
    def terms(self) -> list[str]:
        """All that it may read, but for the constant."""
        of_cells = self._texts("cell_term")[1:] if "cell_term" in self.dataset else ()
        return list(dict.fromkeys([*self._texts("term")[1:], *of_cells, *self.predictand.needs]))

    @property
    def leading_wind(self) -> list[str]:
        return str(self.dataset.attrs.get("leading_wind", "")).split()

    @cached_property
    def constants(self) -> Constants:
        attrs = self.dataset.attrs
        if self.format >= 3:
            return formats.from_text(attrs.get("constants", ""), self.name)
        if self.format == 2 and self.is_trained:
            return formats.FORMAT_2
        stated = StatedGround(attrs.get("fitted_surface") == "land", attrs.get("fitted_highest_m"))
        return replace(formats.FORMAT_1, support=stated)

    def fingerprint(self, *, updates: bool) -> str:
        """Changes when the forecasts would; but with daily updating only if `updates` count."""
        digest, attrs = hashlib.sha256(), self.dataset.attrs
        for name in sorted(map(str, self.dataset.variables)):
            if name in names.LARGE:  # a checksum, or the list of cases learnt, stands for them
                continue
            if name != names.FAULT and (updates or not name.startswith(names.RUNNING)):
                values = self.dataset[name].values
                if name in names.MAPS and self.format >= 3:  # too large to convert
                    digest.update(self.surface.maps[name].mark.encode())
                elif values.dtype.kind in "iufb":
                    digest.update(values.astype(float).tobytes())
                else:
                    digest.update(str(values.tolist()).encode())
        keys = ["domain", "valid_hours", "height_1000"]
        if self.format >= 3:
            keys += ["constants", "consistent", "raises_speed", "cell_checksum"]
        digest.update(json.dumps([np.ravel(attrs.get(key, [])).tolist() for key in keys]).encode())
        return digest.hexdigest()[:16]

    # Its parts

    @cached_property
    def equations(self) -> list[Equation]:
        """One for each stratum."""
        return [self._equation(number) for number in range(len(self.stratum_labels))]

    @property
    def stratum_labels(self) -> tuple[str, ...]:
        return self._texts("stratum")

    def term_means(self, stratum: int) -> dict[str, float]:
        means = self.dataset["term_mean"].values[stratum].tolist()
        return dict(zip(self._texts("term"), means, strict=True))

    @cached_property
    def network(self) -> Network:
        dataset, table = self.dataset, self._stations("station")
        if table.empty:
            return Network.empty(self.constants.support)
        constants = {}
        if "station_constant" in dataset:
            by_name = dataset["station_constant"].values.T
            constants = dict(zip(self._texts("site_constant"), by_name, strict=True))
        return Network(
            table=table,
            rule=self.constants.support,
            trained=np.asarray(dataset["station_cases"].values.any(axis=0)),
            constants=constants,
            ranges={
                key.removeprefix("range_of_"): (float(limits[0]), float(limits[1]))
                for key, limits in dataset.attrs.items()
                if key.startswith("range_of_")
            },
        )

    @cached_property
    def stations(self) -> pd.DataFrame:
        """Those of the training, and then those that only updates have seen."""
        tables = [self._stations(dim) for dim in ("station", "running_station")]
        tables = [table for table in tables if len(table)] or tables[:1]
        return pd.concat(tables, ignore_index=True).drop_duplicates("station")

    @property
    def reporting_margins(self) -> dict[str, float] | None:
        """By station: how far a gust must pass the mean wind to be reported."""
        if "station_reporting_margin" not in self.dataset:
            return None
        margins = self.dataset["station_reporting_margin"].values.tolist()
        return dict(zip(self._texts("station"), margins, strict=True))

    @cached_property
    def surface(self) -> Surface:
        """The ground that training saw."""
        maps = {}
        for name in names.MAPS:
            if name in self.dataset:
                x, y = (self.dataset[f"{name}_{axis}"].values for axis in "xy")
                stored = self.dataset[name]
                maps[name] = Map(Grid(stored.attrs["crs"], x, y), stored.values)
        return Surface(maps)

    @cached_property
    def spread(self) -> Spread | None:
        dataset = self.dataset
        if "variance_coefficient" not in dataset:
            return None
        levels = dataset["quantile_level"].values
        coefficients = dataset["variance_coefficient"]
        offsets = dataset.get("variance_station_offset", np.zeros((len(coefficients), 0)))
        return Spread(
            predictand=self.predictand,
            widening=self.constants.widening,
            covariates=list(self._texts("covariate")),
            coefficients=coefficients.values,
            standard_errors=dataset.get("variance_standard_error", coefficients * np.nan).values,
            station_offsets=np.asarray(offsets),
            largest=np.ravel(dataset["variance_largest_size"]),
            widest_ensemble=float(dataset.get("variance_widest_spread", 0)),
            levels=levels,
            quantiles=dataset["error_quantile"].values.reshape(-1, 2, levels.size),
        )

    @property
    def spread_is_of_analysis(self) -> bool:
        """Whether its errors were measured against a gridded analysis, and at no station."""
        return self.cells is not None and not self.network.size

    @cached_property
    def cells(self) -> CellMaps | None:
        dataset = self.dataset
        if "cell_coefficient" not in dataset:
            return None
        saturation = self._saturation_named("cell_")
        assert saturation
        return CellMaps(
            name=dataset.encoding.get("source", self.name),
            grid=Grid(
                dataset.attrs["cell_crs"], dataset["cell_x"].values, dataset["cell_y"].values
            ),
            terms=self._texts("cell_term"),
            outputs=self._texts("cell_output"),
            needs=[frozenset(text.split()) for text in self._texts("cell_needs")],
            saturation=saturation,
            **{field: dataset[name].variable for field, (name, _) in names.CELL_MAPS.items()},
        )

    @property
    def learns_slopes(self) -> bool:
        """Whether an update gives it a `Learning`. Otherwise it gets a `RunningBias`."""
        return self.format >= 3 and self.is_trained

    @cached_property
    def daily_terms(self) -> DailyTerms:
        assert self.spread and self.training.leads is not None
        saturation = self._saturation_named("")
        return DailyTerms(
            predictand=self.predictand,
            strongest=saturation.strongest if saturation else self.spread.largest[0],
            longest_lead_hours=self.training.leads.max(),
        )

    @cached_property
    def running(self) -> Running | None:
        dataset = self.dataset
        if "running_bias" not in dataset:
            return None
        table = self._stations("running_station")
        network = Network(table, self.constants.support, np.ones(len(table), bool))
        if self.learns_slopes:
            return read_learning(dataset, network, self.daily_terms)
        sums = {field: dataset[name].values for field, (name, _) in names.ERROR_SUMS.items()}
        return RunningBias(
            network=network,
            outputs=self.outputs,
            sums=ErrorSums(leads=dataset["running_lead"].values, **sums),
            bias=dataset["running_bias"].values,
            is_carried=dataset["running_analysed"].values == 1,
            ratios=dataset["running_error_ratio"].values,
            scales=Scales(*dataset["running_scale"].values.tolist()),
            half_life_days=float(dataset.attrs["running_half_life_days"]),
            decays=bool(dataset.attrs.get("running_decays")),  # not if last updated in format 1
        )

    @cached_property
    def cell_learning(self) -> CellLearning | None:
        if not self.cells or cell_learning.TERM not in self.dataset.dims:
            return None
        return cell_learning.read_cell_learning(self.dataset, self.cells, self.daily_terms)

    @property
    def updated_through(self) -> int | None:
        """The valid time of the newest error that an update has learnt."""
        return max((one.through for one in (self.running, self.cell_learning) if one), default=None)

    # How it is applied

    @property
    def has_support(self) -> bool:
        """Whether it knows where it holds: from its stations, or from limits that it states."""
        return self.constants.support != StatedGround()

    @property
    def stations_only(self) -> bool:
        """Whether its equations exist only at its stations."""
        if self.format >= 3:
            return bool(self.dataset.attrs.get("stations_only"))
        return self.method in formats.STATIONS_ONLY_METHODS

    @property
    def lacks_first_guess(self) -> bool:
        """Whether it says where it holds, but has no raw model to fall back on elsewhere."""
        return self.constants.support.follows_stations and "first_guess" not in self.dataset

    @property
    def consistent(self) -> bool:
        """Whether a speed is kept to at least the length of its vector, and a gust to the speed."""
        return bool(self.dataset.attrs.get("consistent"))

    @property
    def raises_speed(self) -> bool:
        """To that end, the speed is raised. Otherwise the vector is shortened."""
        return bool(self.dataset.attrs.get("raises_speed"))

    @property
    def domain(self) -> Box:
        box = self.dataset.attrs.get("domain", (-180, -90, 180, 90))
        west, south, east, north = map(float, box)
        return west, south, east, north

    @property
    def valid_hours(self) -> Array | None:
        """The UTC hours at which published equations hold, if they state any."""
        hours = self.dataset.attrs.get("valid_hours")
        return None if hours is None else np.ravel(hours)

    @property
    def window_minutes(self) -> float | None:
        return self.dataset.attrs.get("window_minutes")

    @property
    def issue_delay_hours(self) -> float:
        return float(self.dataset.attrs.get("issue_delay_hours", 0))

    @property
    def ensemble_of(self) -> str:
        """If members are averaged, the term whose spread is used."""
        return str(self.dataset.attrs.get("ensemble_of", ""))

    @cached_property
    def further_models(self) -> list[str]:
        """The names of the models that it blends in."""
        return sorted({part.model for part in ingredients(self.terms, "blended")})

    @cached_property
    def training(self) -> Training:
        attrs, period = self.dataset.attrs, None
        if "training_period" in attrs:
            first, _, last = attrs["training_period"].partition("/")
            period = first, last or first
        leads = np.atleast_1d(attrs["training_leads"]) if "training_leads" in attrs else None
        valid = None
        if "training_valid" in attrs:
            first, last = attrs["training_valid"].split("/")
            valid = _seconds(first), _seconds(last)
        elif period and leads is not None:  # formats 1 and 2: all that its runs could reach
            shortest, longest = round(leads.min() * HOUR), round(leads.max() * HOUR)
            valid = _seconds(period[0]) + shortest, _seconds(period[1]) + longest
        keys = ("source_model", "source_spacing_km", "height_1000")
        return Training(
            period=period,
            valid=valid,
            leads=leads,
            calendar={
                what: np.atleast_1d(attrs[f"training_{what}"])
                for what in ("hours", "months")
                if f"training_{what}" in attrs
            },
            origin={key: attrs[key] for key in keys if key in attrs},
            own_units=json.loads(attrs.get("own_units", "{}")),
            further_models=json.loads(attrs.get("further_models", "{}")),
        )

    # Other models that are made from it

    def without_outputs(self, outputs: Collection[str]) -> Model:
        kept = [name for name in self.outputs if name not in outputs]
        return self if len(kept) == len(self.outputs) else Model(self.dataset.sel(output=kept))

    def without_updates(self, *, keep_cells: bool = False) -> Model:
        running = [
            name for name in map(str, self.dataset.variables) if name.startswith(names.RUNNING)
        ]
        if keep_cells:
            running = [name for name in running if not name.startswith(cell_learning.PREFIX)]
        if not running:
            return self
        trained = self.dataset.drop_vars(running)
        if names.FAULT in trained:
            found = trained["station_check_fault"].values
            trained[names.FAULT] = trained[names.FAULT].copy(data=found)
        return Model(trained)

    def _texts(self, name: str) -> tuple[str, ...]:
        return tuple(str(value) for value in self.dataset[name].values)

    @property
    def _kind(self) -> str:
        return str(self.dataset.attrs.get("correction", LinearCorrection.kind))

    def _stations(self, dim: str) -> pd.DataFrame:
        if dim not in self.dataset.dims:
            return Network.empty(self.constants.support).table
        columns = {
            column: self.dataset[f"{dim}_{column}"].values
            for column in (*names.STATION_COLUMNS, *self.constants.support.site_constants)
            if f"{dim}_{column}" in self.dataset
        }
        return pd.DataFrame({"station": self._texts(dim), **columns})

    def _equation(self, number: int) -> Equation:
        stored = self.dataset.isel(stratum=number)
        first_guess, trust = None, Trust.full(self.outputs)
        if "first_guess" in stored:
            values = stored["first_guess"].values
            first_guess = Coefficients(self._texts("term"), self.outputs, values).used()
            known, elsewhere = stored["trust"].values
            if self._kind == LinearCorrection.kind:  # stored times the trust at known stations
                known, elsewhere = np.ones_like(known), elsewhere / np.maximum(known, 1e-9)
            # In format 2 every output fades, even one that has no first guess.
            fades = np.asarray(first_guess.values.any(axis=0) | (self.format == 2))
            trust = Trust(known=known, elsewhere=elsewhere, fades=fades)
        kinds = (kind for kind in strata.KINDS if f"stratum_{kind}" in stored)
        stratum = {kind: float(stored[f"stratum_{kind}"]) for kind in kinds}
        return Equation(
            correction=self._correction(stored, number),
            first_guess=first_guess,
            trust=trust,
            saturation=self._saturation_named(""),
            stratum={kind: value for kind, value in stratum.items() if not np.isnan(value)},
            backup=int(stored["stratum_backup"]),
            needs=self._needs(stored),
            cells=self.cells.correction(self._needs(stored)) if self.cells else None,
        )

    def _correction(self, stored: xr.Dataset, number: int) -> Correction:
        if self._kind != LinearCorrection.kind:
            prefix = names.correction_prefix(number)
            own = stored[[name for name in stored.data_vars if str(name).startswith(prefix)]]
            keys = (key for key in map(str, {*own.variables, *own.dims}) if key.startswith(prefix))
            own = own.rename({key: key.removeprefix(prefix) for key in keys})
            return CORRECTIONS[self._kind].from_dataset(own)
        renamed = {there: here for here, there in names.LINEAR.items() if there in stored.variables}
        own = stored[list(renamed)].rename(renamed)
        if "first_guess" in stored:
            own["shared"] = own["shared"] - stored["first_guess"].variable
        own.attrs = {"carried_fades": self.lacks_first_guess}
        return LinearCorrection.from_dataset(own)

    def _needs(self, stored: xr.Dataset) -> frozenset[str]:
        if "stratum_needs" in stored:
            return frozenset(str(stored["stratum_needs"].item()).split())
        # In format 1, the only backups are those that do without observations.
        has_backup = self.dataset["stratum_backup"].any() and not stored["stratum_backup"]
        return frozenset([OBSERVATIONS] if has_backup else [])

    def _saturation_named(self, prefix: str) -> Saturation | None:
        strongest = self.dataset.get(f"{prefix}strongest")
        if strongest is None:
            return None
        limits = self.dataset[f"{prefix}factor_range"].values.tolist()
        ranges = zip(self._texts(f"{prefix}factor"), limits, strict=True)
        by_station = self.dataset.get(f"{prefix}station_strongest")
        return Saturation(
            strength=strongest.attrs["term"],
            strongest=float(strongest),
            ranges={name: (low, high) for name, (low, high) in ranges},
            station_strongest=None if by_station is None else by_station.values,
        )


def _seconds(time: str) -> int:
    return int(np.datetime64(time, "s").astype(np.int64))
