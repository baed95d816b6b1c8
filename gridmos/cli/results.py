"""What each command prints on standard output."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping
from typing import Any

import pandas as pd

import gridmos

WIDTH, MOST_ROWS, FIRST_ROWS = 100, 60, 12
MAIN_SCORES = (
    "n",
    "vector_rmse",
    "speed_mae",
    "speed_bias",
    "direction_mae",
    "pressure_change_rmse",
)


def show(name: str, result: Any, options: Mapping[str, Any] | None = None) -> int:
    """Print a command's result, and return its exit status."""
    options = options or {}
    if name == "inspect":
        for title, table in result.items():
            print(f"{title}\n{_wrapped(table)}\n")
    elif name == "train":
        _tables(gridmos.describe_model(result), more="gridmos describe prints them all")
    elif name in ("describe", "variance"):
        _tables(result)
    elif name in ("verify", "experiment"):
        _tables(_compact(result), more="--out and --report hold them all")
    elif name in ("run", "demo"):
        _tables({"Stages": result})
    elif name == "bulletin" and "out" not in options:
        print(result, end="")
    elif name == "check":
        return _health(result)
    if options.get("out") and name != "demo":
        print(f"Wrote {options['out']}")
    return 0


def _tables(tables: Mapping[str, pd.DataFrame], *, more: str = "") -> None:
    """With `more`, which says where the rest is, a long table is cut short."""
    for title, table in tables.items():
        shown = table.head(FIRST_ROWS) if more and len(table) > MOST_ROWS else table
        text = shown.to_string(index=False, float_format=_number, na_rep="-")
        rest = f"\n({len(table) - len(shown)} more rows: {more})" * (len(shown) < len(table))
        print(f"{title}\n{text}{rest}\n")


def _number(value: float) -> str:
    return f"{value:.0f}" if 1e4 <= abs(value) < 1e12 else f"{value:.4g}"


def _compact(tables: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """All scores overall, with a column for each method; the main ones by lead and station."""
    compact = dict(tables)
    overall = compact["Overall"].set_index("method").T.astype(float)
    compact["Overall"] = overall.rename_axis("score").rename_axis(columns=None).reset_index()
    for title, key in (("By lead", "lead_hours"), ("By station", "station")):
        table = compact[title]
        compact[title] = table[["method", key, *(c for c in MAIN_SCORES if c in table)]]
        if table[key].nunique() == 1:
            del compact[title]
    return compact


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
