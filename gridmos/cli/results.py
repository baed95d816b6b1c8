"""What each command prints on standard output."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

import gridmos

WIDTH, MOST_ROWS, FIRST_ROWS, LARGEST_TERMS = 100, 60, 12, 6
WARNING_COLUMNS = [
    *("variable", "threshold", "method", "hits", "misses", "false_alarms"),
    *("frequency_bias", "threat_score"),
]


def show(name: str, result: Any, options: Mapping[str, Any] | None = None) -> int:
    """Print a command's result, and return its exit status."""
    options = options or {}
    verbose, alone = options.get("verbose", False), not options.get("in_pipeline")
    if name == "inspect":
        for title, table in result.items():
            print(f"{title}\n{_wrapped(table)}\n")
    elif name == "train":
        _training(result, verbose=verbose, alone=alone)
    elif name == "update":
        _tables(_faulty(gridmos.describe_model(result)), more="gridmos describe prints them all")
    elif name == "explain":
        _explanation(result, verbose=verbose)
    elif name in ("describe", "variance"):
        _tables(result)
    elif name in ("verify", "experiment"):
        _scores(result, verbose=verbose, alone=alone)
    elif name == "replay":
        _tables({f"Scores at {result.attrs['extent']}": pd.DataFrame(result.attrs["scores"])})
        for sentence in result.attrs["verdict"]:
            _say(sentence)
    elif name == "demo" and not verbose:
        _products(Path(options.get("out", "demo")))
    elif name in ("run", "demo"):
        _tables({"Stages": result})
    elif name == "bulletin" and "out" not in options:
        print(result, end="")
    elif name == "check":
        return _health(result)
    if options.get("out") and name != "demo":
        print(f"Wrote {options['out']}")
    return 0


def _training(model: xr.Dataset, *, verbose: bool, alone: bool) -> None:
    tables = gridmos.describe_model(model)
    brief = {"Cross-validation": tables["Cross-validation"]} | _faulty(tables)
    _tables(tables if verbose else brief, more="gridmos describe prints them all")
    if verdict := model.attrs.get("verdict"):
        _say(verdict)
    if alone and not verbose:
        print("--verbose, or gridmos describe, prints the equations and the stations.")


def _faulty(tables: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    stations = tables.get("Stations")
    if stations is None or "fault" not in stations:
        return {}
    faulty = stations[stations["fault"].fillna("") != ""].round(2)
    return {"Faulty stations": faulty} if len(faulty) else {}


def _explanation(tables: Mapping[str, pd.DataFrame], *, verbose: bool) -> None:
    parts, terms = tables["Parts"], tables["Terms"]
    shown = {f"{parts.attrs['case']} ({parts.attrs['units']})": parts}
    if verbose or 0 < len(terms) <= LARGEST_TERMS:
        shown["The stations' corrections, by term"] = terms
    elif len(terms):
        title = (
            f"The largest of {len(terms)} terms in the stations' corrections (--verbose has all)"
        )
        shown[title] = terms.head(LARGEST_TERMS)
    for title, table in shown.items():
        print(f"{title}\n{table.to_string(index=False, float_format='{:z.2f}'.format)}\n")
    for sentence in parts.attrs["remarks"]:
        _say(sentence)


def _scores(tables: Mapping[str, pd.DataFrame], *, verbose: bool, alone: bool) -> None:
    overall = tables["Overall"]
    headline = [name for name in overall.attrs["headline"] if overall[name].notna().any()]
    if verbose:
        _tables(_all_scores(tables, headline), more="--out and --report hold them all")
    else:
        main = overall[["method", "n", *headline, *overall.attrs["probabilistic"]]]
        brief = {f"Scores at {overall.attrs['extent']}": main}
        brief |= _warnings(tables) | _by_strength(tables, overall.attrs["leading"]) if alone else {}
        _tables(brief | {title: tables[title] for title in overall.attrs.get("study", ())})
    for sentence in overall.attrs["verdict"]:
        _say(sentence)
    if alone and not verbose:
        print("--verbose prints every score, and --report draws them.")


def _warnings(tables: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """The counts at each threshold, without those of climatology and persistence."""
    if (table := tables.get("Thresholds")) is None:
        return {}
    rivals = table[~table["method"].isin(["climatology", "persistence"])]
    title = "Above each threshold"
    if "absent_as_speed" in table:
        title += " (where gusts are reported only when strong, an absent one counts as the speed)"
    return {title: rivals[WARNING_COLUMNS]}


def _by_strength(
    tables: Mapping[str, pd.DataFrame], scores: Sequence[str]
) -> dict[str, pd.DataFrame]:
    """The first method beside the raw model, with a row for each class."""
    if (table := tables.get("By raw class")) is None:
        return {}
    own, raw = (
        table[table["method"] == method].set_index("raw_class")
        for method in (tables["Overall"]["method"].iloc[0], "raw model")
    )
    both = own[["n"]].copy()
    for name in (name for name in scores if raw[name].notna().any()):
        both[name], both[f"raw {name}"] = own[name], raw[name]
    return {"By the raw model's strength": both.rename_axis("raw model").reset_index()}


def _all_scores(tables: Mapping[str, pd.DataFrame], headline: list[str]) -> dict[str, pd.DataFrame]:
    """All scores overall, with a column for each method; the main ones by lead and station."""
    shown = dict(tables)
    overall = shown["Overall"].set_index("method").T.astype(float)
    shown["Overall"] = overall.rename_axis("score").rename_axis(columns=None).reset_index()
    shown.pop("By cell", None)
    for title, key in (("By lead", "lead_hours"), ("By station", "station")):
        if title not in shown:
            continue
        shown[title] = shown[title][["method", key, "n", *headline]]
        if shown[title][key].nunique() == 1:
            del shown[title]
    if "Differences" in shown:
        shown["Differences"] = shown["Differences"].drop(columns="significant")
    return shown


def _products(folder: Path) -> None:
    """What the demo made that is worth opening."""
    names = [
        path.name for kind in ("png", "html", "zarr") for path in sorted(folder.glob(f"*.{kind}"))
    ]
    _say(f"In {folder}, open {', '.join(names)}.")
    print("Its pipeline.toml lists the steps; --verbose prints what each found.")


def _say(text: str) -> None:
    print(textwrap.fill(text, WIDTH, break_long_words=False, break_on_hyphens=False))


def _tables(tables: Mapping[str, pd.DataFrame], *, more: str = "") -> None:
    """With `more`, which says where the rest is, a long table is cut short."""
    for title, table in tables.items():
        shown = table.head(FIRST_ROWS) if more and len(table) > MOST_ROWS else table
        text = shown.to_string(index=False, float_format=_number, na_rep="-")
        rest = f"\n({len(table) - len(shown)} more rows: {more})" * (len(shown) < len(table))
        print(f"{title}\n{text}{rest}\n")


def _number(value: float) -> str:
    return f"{value:.0f}" if 1e4 <= abs(value) < 1e12 else f"{value:.4g}"


def _wrapped(table: pd.DataFrame) -> str:
    """Aligned columns, the last of which runs on over lines."""
    widths = [max(map(len, table[column]), default=0) + 2 for column in table.columns[:-1]]
    lines = []
    for *heads, last in table.itertuples(index=False):
        head = "  " + "".join(text.ljust(width) for text, width in zip(heads, widths, strict=True))
        indent = " " * len(head)
        wrapped = textwrap.wrap(
            last, WIDTH - len(head), break_long_words=False, break_on_hyphens=False
        )
        lines.append((head + f"\n{indent}".join(wrapped)).rstrip())
    return "\n".join(lines) or "  none"


def _health(maps: pd.DataFrame) -> int:
    bad = maps[maps["problem"] != ""]
    if len(bad):
        _tables({"Problems": bad}, more="choose a --period")
    counts = ", ".join(f"{n} {status}" for status, n in maps["status"].value_counts().items())
    if "missing_percent" in maps:
        missing = maps["missing_percent"]
        counts += f"; {missing.min():.1f}-{missing.max():.1f}% of cells missing"
        counts += f"; {maps['implausible'].sum()} implausible values"
    print(f"{'FAILED' if len(bad) else 'OK'}: {counts}")
    return int(len(bad) > 0)
