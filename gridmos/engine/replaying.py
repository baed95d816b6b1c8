"""The forecasts that a daily job would have issued: each day it learns, and then it forecasts."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gridmos.core.arrays import Array
from gridmos.core.errors import quietly
from gridmos.core.times import DAY, HOUR
from gridmos.engine.applying import reports_for, window_of
from gridmos.engine.daily import learn
from gridmos.engine.forecast_stations import forecast_rows
from gridmos.engine.past_errors import cases_of, timeline_of, usable
from gridmos.engine.rows import Rows
from gridmos.engine.timeline import Timeline
from gridmos.model.forecaster import Forecaster
from gridmos.model.learning import Cases
from gridmos.model.network import with_ground
from gridmos.model.stored.reading import Model, Running
from gridmos.observations.reading import History
from gridmos.predictors.names import ingredients
from gridmos.training.daily import LATE_DAYS


def joined(parts: Sequence[Rows]) -> Rows:
    keys = {
        key: np.concatenate([getattr(part, key) for part in parts])
        for key in ("station", "init", "lead", "member")
    }
    names = parts[0].columns
    return Rows(**keys, columns={n: np.concatenate([p.columns[n] for p in parts]) for n in names})


@dataclass(frozen=True, eq=False)
class Replay:
    """Both forecasters apply the model as it was trained, at the same stations."""

    issuing: Forecaster  # with the products that the user asked for
    hindcasting: Forecaster  # with those that learning needs
    stations: pd.DataFrame
    history: History
    rows: Rows  # the predictors of every run
    served: Array  # for each row, whether the model gives it a forecast
    half_life_days: float | None

    @property
    def model(self) -> Model:
        return self.hindcasting.model

    def issued(self, start: int, trained_to: int) -> Iterator[Rows]:
        """The forecasts of the runs from `start` on. The model is updated once a day, when that
        day's first run is issued."""
        rows, valid, model = self.rows, self.rows.valid, self.model
        ground = with_ground(self.hindcasting.sites, model.constants.support)
        window = window_of(model)
        # A change is known only at its end, and a nearer report may come in the next day.
        unsettled = window + model.predictand.change_hours * HOUR
        days = np.where(rows.init >= start, rows.init // DAY, -1)
        running: Running | None = None
        learnt_to = trained_to
        for day in np.unique(days[days >= 0]):
            today = days == day
            first_run = rows.init[today].min()
            now = int(
                min(first_run + model.issue_delay_hours * HOUR, valid[today].min() - window - 1)
            )
            is_due = (valid > learnt_to - unsettled) & (valid <= now + window)
            is_due &= (
                self.served & (rows.init < first_run) & (valid > max(model.training.valid or ()))
            )
            with quietly(warnings=True):
                if is_due.any():
                    cases = self._cases(rows[is_due], now)
                    running = learn(model, running, cases, ground, self.half_life_days) or running
                forecaster = self.issuing.with_running(running)
                made = list(self._forecasts(forecaster, np.flatnonzero(today)))
            learnt_to = now
            yield from made

    def _cases(self, rows: Rows, now: int) -> Cases:
        known = self.history.between(int(rows.init.min()) - LATE_DAYS * DAY, now)
        timeline = timeline_of(self.model, known, self.stations)
        made = forecast_rows(self.hindcasting, rows, timeline)
        return usable(self.model.predictand, cases_of(self.hindcasting, rows, made, timeline))

    def _forecasts(self, forecaster: Forecaster, numbers: Array) -> Iterator[Rows]:
        """Run by run, if a predictor is the latest report."""
        init = self.rows.init[numbers]
        reads_reports = bool(ingredients(forecaster.terms, "observed"))
        for some in (
            [numbers[init == one] for one in np.unique(init)] if reads_reports else [numbers]
        ):
            rows = self.rows[some]
            made = forecast_rows(forecaster, rows, self._known_at(rows) if reads_reports else None)
            kept = {n: np.where(self.served[some], one, np.nan) for n, one in made.columns.items()}
            yield replace(made, columns=kept)

    def _known_at(self, run: Rows) -> Timeline:
        issued = int(run.init[0] + self.model.issue_delay_hours * HOUR)
        known = self.history.between(issued - LATE_DAYS * DAY, issued)
        return reports_for(self.model, known, self.stations).timeline()
