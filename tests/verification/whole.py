"""Each table of a verification, from pairs in one piece."""

import numpy as np

from gridmos.engine.scoring import scored
from gridmos.plots.report import document
from gridmos.verification import bootstrap, calibration
from gridmos.verification.pairs import methods_of
from gridmos.verification.tally import tally_of


def _draws(pairs, **options):
    return bootstrap.Draws.of(np.unique(bootstrap.dates(pairs)), **options)


def intervals(pairs, by=(), **options):
    sums = bootstrap.daily_sums(pairs, by)
    return bootstrap.intervals(sums, _draws(pairs, **options), methods_of(pairs))


def differences(pairs, reference=None, **options):
    methods = sorted(methods_of(pairs), key=lambda method: method != reference)
    sums = bootstrap.difference_sums(pairs, methods[0])
    return bootstrap.differences(sums, _draws(pairs, **options), methods)


def pit_histogram(pairs):
    return calibration.pit_histogram(calibration.pit_sums(pairs), methods_of(pairs))


def reliability(pairs):
    return calibration.reliability(calibration.reliability_sums(pairs), methods_of(pairs))


def html_report(pairs, **options):
    tally = tally_of(lambda: [pairs], charts=True)
    return document.html_report(tally, scored(tally, None), **options)
