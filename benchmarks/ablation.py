"""Each rule of `local`, turned off in turn, on splits inside the training periods.

The figures are the percent by which the errors grow without it: the mean over the scores of a set,
at known stations and at stations left out. Trust is full, so that it cannot hide a loss.
"""

from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.scoring import at_stations, pairs, show, terrain_of
from gridmos.engine.combining import Combined
from gridmos.engine.observed import Matching
from gridmos.engine.sources import open_rows
from gridmos.engine.train_model import Run, summed, training_sites
from gridmos.ingest.selection import Selection
from gridmos.methods import Local
from gridmos.methods.ground_terms import FAMILIES
from gridmos.methods.training_set import TrainingSet
from gridmos.model.equation import Equation, Trust
from gridmos.model.finishing import Bounds
from gridmos.model.predictands import predictand_named
from gridmos.training import limits, scoring
from gridmos.training.choosing import Asked
from gridmos.training.recipe import Recipe
from gridmos.training.trust import losses

# By set: its input, its predictand, and the start and end of the part that is scored
SPLITS = {
    "japan_gfs": ("gfs.nc", "wind", "2026-07-21", "2026-07-26"),
    "nordic_meps": ("meps.csv.gz", "wind", "2019-02-18T00", "2019-02-18T12"),
    "plains_hrrr": ("hrrr.nc", "wind", "2026-08-17T06", "2026-08-18T12"),
    "france": ("", "wind", "2004-01-01", "2006-01-01"),
    "germany_gusts": ("rea6.csv.gz", "gust", "2008", "2011"),
}
WITHOUT = {
    **{name: Local(families=tuple(set(FAMILIES) - {name})) for name in FAMILIES},
    "the shared ridge": Local(shared_ridge=1e-6),
    "evening the records": Local(halving_cases=1e12),
    "the carried ridge": Local(carried_ridge=1e-6),
    "carrying": Local(carried_ridge=1e12),
    "the search of prior scales": Local(prior_scales=(1.0,)),
    "the median": Local(at_median=False),
    "weights by precision": Local(doubling_wind=1e9),
}


@dataclass
class Split:
    past: TrainingSet
    later: object  # a sample of cases
    saturation: object

    @classmethod
    def of(cls, name, method):
        file, predictand, cut, end = SPLITS[name]
        folder, stations, reports = pairs(name)
        table = at_stations(folder / file, stations)
        run = Run(
            name=name,
            recipe=Recipe(predictand_named(predictand), method, corrects=True),
            asked=Asked(["auto"], None),
            source=Combined(open_rows(table[table.valid_time < end], Selection())),
            matching=Matching(),
            terrain=terrain_of(name),
        )
        sites, is_past = training_sites(run, stations), reports.time < cut
        past, later = (summed(run, sites, reports[rows])[0] for rows in (is_past, ~is_past))
        inputs, saturation = past.choices()[0], None
        if past.recipe.corrects:
            saturation = limits.saturation(past.recipe, past.sums.ranges, past.sample, sites.size)
        return cls(past.get((), inputs), later.sample.where(later.have(inputs)), saturation)

    def errors(self, method):
        past, later, predictand = self.past, self.later, self.past.predictand
        method, fifth = method.tuned(past), np.arange(past.network.size) % 5
        elsewhere = np.zeros(later.observed.shape, "f4")
        for k in range(5):
            rest, taken = past.without(stations=fifth == k), (fifth == k)[later.station]
            elsewhere[:, taken] = self.forecast(method.fit_elsewhere, rest, later.where(taken))
        return np.array(
            [
                np.nanmean(losses(predictand, group, made, later.observed)) ** (1 / len(group))
                for made in (self.forecast(method.fit, past, later), elsewhere)
                for group in predictand.groups
            ]
        )

    def forecast(self, fit, cases, sample):
        trust = Trust.full(cases.outputs, cases.first_guess)
        equation = Equation(fit(cases), cases.first_guess, trust, self.saturation)
        made = equation(
            sample.values(cases.network), sample.places(cases.network), (1, len(sample))
        )
        return scoring.bounded(Bounds(cases.predictand, True), made[:, 0])


def ablation():
    rows = {label: {} for label in WITHOUT}
    with threadpool_limits(1):
        for name in SPLITS:
            whole = Split.of(name, Local())
            errors = whole.errors(Local())
            for label, method in WITHOUT.items():
                # The weights are in the sums, which must then be made again.
                is_same = replace(method, doubling_wind=Local.doubling_wind) == method
                split = whole if is_same else Split.of(name, method)
                rows[label][name] = 100 * np.mean(split.errors(method) / errors - 1)
    show("Percent of error added without each rule of local", rows)
