"""The split-half comparison of variance models in Gaver and Jacobs (1993)."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError, listing, note, warn
from gridmos.numerics.loglinear import LogVariance, fit_log_variance, log_likelihood
from gridmos.studies import covariates as cov
from gridmos.studies.binned_variance import binned_variance
from gridmos.verification.metrics import ratio
from gridmos.verification.pairs import by_method, need_columns, values

# The six of the report's Table 2.
TWO_COVARIATES = (
    ("r*", "a(o)"),
    ("r(f)", "a(f)"),
    ("r*", "a*"),
    ("r*", "a(f)"),
    ("r(o)", "w(o)"),
    ("r(o)", "w(f)"),
)
TABLES = ("log_likelihoods", "estimates", "percent_gain", "moments")
_LEAST_CASES = 20
_OTHER = {"A": "B", "B": "A"}

_Row = tuple[str, dict[str, Any]]  # the name of a table, and one row of it


def variance_study(
    pairs: pd.DataFrame,
    *,
    interval_hours: float | None = None,
    bins: int | Sequence[int] = (2, 3),
    seed: int = 0,
) -> dict[str, pd.DataFrame]:
    """Find which covariates predict the size of the u and v errors, for each method.

    The cases that have every covariate are split at random into halves A and B, leads pooled.
    Each model is fitted on each half and scored on both. The tables, with the report's numbers:

    - ``log_likelihoods`` (1, 2): `B_from_A` is that of B under the fit to A. The report prints
      twice these values.
    - ``estimates`` (3, 4): with standard errors, on "A", "B", "A+B" and "all rows", which is every
      case that has that model's own covariates.
    - ``percent_gain`` (5): 100 (l - lc) / |lc|, with lc the scored half's own constant variance.
    - ``moments`` (6): of the errors over the deviation predicted from the other half.

    `interval_hours` is the step from t-1 to t, by default the commonest. `bins` gives the sizes of
    the binned models.
    """
    need_columns(pairs, ["method", "station", "lead_hours", "valid_time", *cov.WINDS])
    sizes = [bins] if isinstance(bins, int) else list(dict.fromkeys(bins))
    if any(size < 2 for size in sizes):
        raise InputError(f"A binned model cannot have {min(sizes)} bins. Ask for 2 or more.")
    if interval_hours is not None and not 0 < interval_hours < 1e6:
        raise InputError(f"The interval is {interval_hours} h. Give the hours between valid times.")
    tables: dict[str, list[dict[str, Any]]] = {name: [] for name in TABLES}
    few = []
    for method, rows in by_method(pairs):
        if (matched := int(_matched(rows).sum())) < _LEAST_CASES:
            few.append(f"'{method}' has {matched}")
            continue
        for table, row in _study(method, rows, interval_hours, sizes, seed):
            tables[table].append({"method": method} | row)
    need = f"The variance study needs {_LEAST_CASES} cases with forecast and observed u and v"
    if not tables["estimates"]:
        raise InputError(f"{need}; {listing(few or ['there are none'])}. Give a longer record.")
    if few:
        warn(f"{need}, and leaves out a method with fewer: {listing(few)}.")
    return {name: pd.DataFrame(rows) for name, rows in tables.items()}


def _matched(rows: pd.DataFrame) -> Array:
    return np.asarray(~np.isnan(values(rows, cov.WINDS).sum(axis=1)))


def _study(
    method: str, rows: pd.DataFrame, interval: float | None, bins: list[int], seed: int
) -> Iterator[_Row]:
    if interval is None and (interval := cov.usual_interval(rows)):
        note(f"'{method}': t-1 is taken as {interval:g} h earlier, the commonest step.")
    interval = interval or 24.0
    matched = _matched(rows)
    x = {c: table[matched] for c, table in cov.covariates(rows, interval_hours=interval).items()}
    complete = np.flatnonzero(x["u"].notna().all(axis=1))
    if len(complete) < _LEAST_CASES:
        warn(
            f"'{method}' has only {len(complete)} cases with a pair {interval:g} h earlier at the "
            f"same station and lead, so just {listing(cov.NEED_NO_EARLIER_TIME)} are studied."
        )
        x = {c: table[list(cov.NEED_NO_EARLIER_TIME)] for c, table in x.items()}
        complete = np.arange(matched.sum())
    note(
        f"'{method}': of {len(rows):,} rows, {matched.sum():,} have forecast and observed u and v; "
        f"the {len(complete):,} with every covariate are split in two."
    )
    late = set(cov.NEED_OBSERVATION)
    if rows["lead_hours"].max() > interval:
        late |= set(cov.NEED_EARLIER_OBSERVATION)
    halves = np.array_split(np.random.default_rng(seed).permutation(complete), 2)
    for component, table in x.items():
        errors = (values(rows, component) - values(rows, f"obs_{component}"))[matched]
        trial = _Trial(errors, table, dict(zip("AB", halves, strict=True)), late)
        for name, row in trial.rows(bins):
            yield name, {"component": component} | row


@dataclass(frozen=True)
class _Trial:
    """One component's errors and covariates, the cases in each half, and what comes too late."""

    errors: Array
    covariates: pd.DataFrame
    halves: dict[str, Array]
    late: set[str]

    def rows(self, bins: list[int]) -> Iterator[_Row]:
        names = list(self.covariates)
        twos = [two for two in TWO_COVARIATES if set(two) <= set(names)]
        yield "moments", {"model": "none"} | _moments(self.errors[self.both])
        for model in [(), *((name,) for name in names), *twos]:
            yield from self._log_linear(model)
        for name in names:
            for size in bins:
                yield from self._binned(name, size)

    @property
    def both(self) -> Array:
        return np.concatenate(list(self.halves.values()))

    def _log_linear(self, model: tuple[str, ...]) -> Iterator[_Row]:
        label, x = " + ".join(model) or "constant", self.covariates[list(model)].to_numpy(float)
        every = np.flatnonzero(~np.isnan(x.sum(axis=1)))
        fits = {}
        for data, cases in (self.halves | {"A+B": self.both, "all rows": every}).items():
            fits[data] = fit_log_variance(self.errors[cases], x[cases])
            yield "estimates", {"model": label, "data": data, "n": len(cases)} | _terms(fits[data])
        yield from self._scored(label, model, {half: fits[half].variance(x) for half in "AB"})

    def _binned(self, name: str, size: int) -> Iterator[_Row]:
        x = self.covariates[name].to_numpy()
        variances = {
            half: binned_variance(self.errors[cases], x[cases], x, bins=size)
            for half, cases in self.halves.items()
        }
        yield from self._scored(f"{name}, {size} bins", (name,), variances)

    def _scored(
        self, label: str, model: tuple[str, ...], variances: dict[str, Array]
    ) -> Iterator[_Row]:
        """`variances` holds the prediction for every case, from the fit to each half."""
        likelihoods, gains, normalised = {}, {}, []
        for half, cases in self.halves.items():
            errors, other = self.errors[cases], _OTHER[half]
            for fit in (half, other):
                likelihoods[f"{half}_from_{fit}"] = log_likelihood(errors, variances[fit][cases])
            constant = fit_log_variance(errors, np.empty((len(errors), 0))).log_likelihood
            key = f"{half}_from_{other}"
            gains[key] = float(ratio(100 * (likelihoods[key] - constant), abs(constant)))
            normalised.append(errors / np.sqrt(variances[other][cases]))
        gains["mean"] = sum(gains.values()) / 2
        known = self.late.isdisjoint(model)
        yield "log_likelihoods", {"model": label} | likelihoods
        yield "percent_gain", {"model": label, "known_at_issue": known} | gains
        yield "moments", {"model": label} | _moments(np.concatenate(normalised))


def _terms(fit: LogVariance) -> dict[str, float]:
    row: dict[str, float] = {}
    names = ("alpha", "beta_1", "beta_2")
    for name, value, error in zip(names, fit.coefficients, fit.standard_errors, strict=False):
        row |= {name: value, f"{name}_se": error}
    return row


def _moments(sample: Array) -> dict[str, float]:
    """Mean, standard deviation, skewness and kurtosis: 0, 1, 0 and 3 for a standard normal."""
    z = ratio(sample - sample.mean(), sample.std())
    square = z * z
    shape = {"skewness": np.mean(square * z), "kurtosis": np.mean(square * square)}
    return {"mean": sample.mean(), "sd": sample.std()} | shape
