"""The table of checked stations: what was measured, the fault, and what is done about it."""

from __future__ import annotations

from collections.abc import Collection, Mapping

import pandas as pd

from gridmos.core.errors import InputError, listing, warn
from gridmos.sites.sites import Sites
from gridmos.training.faults.causes import CLOCK, UNITS, VANE, doubtful, oddness
from gridmos.training.faults.measures import ReportsAt, Winds, measured

EVERY_STATION = "all"
CLEARED = 0.6  # a fault that was found earlier stands until its oddness is less than this
SAME_RATIO, SETTLED_CASES = 1.3, 50  # a ratio within this factor of one from so many reports
_EVIDENCE = {
    CLOCK: "{clock_shift:+.0f} h",
    VANE: "{turn:+.0f} degrees",
    UNITS: "{speed_ratio:.2g} times the model's speed",
}


def sound_among(named: Collection[str], ids: Collection[str]) -> frozenset[str]:
    """The stations that the user vouches for."""
    known, named = frozenset(ids), frozenset([named] if isinstance(named, str) else map(str, named))
    unknown = named - known - {EVERY_STATION}
    if unknown:
        raise InputError(
            f"--sound-stations names {listing(sorted(unknown))}, which the station list lacks. "
            f"Give ids from the list, or '{EVERY_STATION}'."
        )
    return known if named - known else named


def checked_stations(
    winds: Winds,
    reports_at: ReportsAt,
    sites: Sites,
    *,
    stuck: Mapping[str, str],
    sound: Collection[str],
    earlier: pd.DataFrame | None = None,
    trained: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """A row for each of the `sites`, by id, as `Model.station_checks` gives it but for the errors.

    `stuck` has the faults for which the reader already left out much of a station's record. A
    station whose reports neither show a fault nor clear it keeps what was found `earlier`. A speed
    ratio that passed when the model was `trained` is no fault later.
    """
    assert isinstance(sites.where, pd.DataFrame)
    ids = pd.Index(sites.where["station"], name="station")
    measures = measured(winds, reports_at, sites.size).set_axis(ids)
    odd = oddness(measures, sites)
    if trained is not None:
        passed = trained.loc[(trained["fault"] == "") & (trained["cases"] >= SETTLED_CASES)]
        change = measures["speed_ratio"] / passed["speed_ratio"].reindex(ids)
        odd.loc[change.between(1 / SAME_RATIO, SAME_RATIO), UNITS] *= 0
    shown = odd > 1
    table = measures[["cases", "speed_ratio", "turn", "clock_shift"]].assign(
        fault=shown.idxmax(axis=1).where(shown.any(axis=1), ""),
        withheld=shown.any(axis=1),
        sound=ids.isin(list(sound)),
        doubtful=doubtful(measures, sites),
    )
    is_general = table["withheld"].sum() > odd.notna().any(axis=1).sum() / 2
    table["withheld"] &= not is_general
    before = pd.Series("", ids)
    if earlier is not None:
        table["sound"] |= earlier["sound"].reindex(ids, fill_value=False)
        before = earlier["fault"].reindex(ids, fill_value="")
        for fault in odd:
            stands = ids[(before == fault) & (table["fault"] == "") & ~(odd[fault] < CLEARED)]
            table.loc[stands, ["fault", "withheld"]] = earlier.loc[stands, ["fault", "withheld"]]
    by_reader = pd.Series(stuck, dtype=str).reindex(ids, fill_value="")
    table["fault"] = table["fault"].where(table["fault"] != "", by_reader)
    table.loc[table["sound"], ["fault", "withheld", "doubtful"]] = "", False, False
    _warn(table[(table["fault"] != "") & (table["fault"] != before)], is_general=is_general)
    return table


def _warn(new: pd.DataFrame, *, is_general: bool) -> None:
    if new.empty:
        return
    causes = []
    for fault, theirs in new.groupby("fault"):
        form = f"{{station}} ({_EVIDENCE[fault]})" if fault in _EVIDENCE else "{station}"
        rows = theirs.reset_index().to_dict("records")
        causes.append(f"{fault} at {listing(form.format_map(row) for row in rows)}")
    outcome = (
        "Their false reports are not learnt from. gridmos describe lists them; if one is right, as "
        "on a summit or in a valley, name it in --sound-stations."
    )
    if is_general:
        outcome = (
            "As that is most of the stations, their reports are used as they are. Check the "
            "reports' --timezone and --units, and the weather model's wind."
        )
    warn(f"Stations look faulty: {'; '.join(causes)}. {outcome}")


def with_errors(table: pd.DataFrame, cases: pd.DataFrame) -> pd.DataFrame:
    """With the stations' mean absolute errors. `cases` has `station`, which counts through the
    table, and `error` and `raw_error`."""
    means = cases.dropna(subset="error").abs().groupby("station").mean()
    return table.join(means.reindex(range(len(table))).set_axis(table.index))
