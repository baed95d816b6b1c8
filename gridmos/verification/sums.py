"""Every table of scores is made from sums over cases, so pairs can be scored a piece at a time.

Sums are a DataFrame whose index says what was summed, starting with the method.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd


def stacked(parts: Mapping[Any, pd.DataFrame], names: Sequence[str]) -> pd.DataFrame:
    """One table, in whose index each part's key comes first, under these `names`."""
    return pd.concat(parts, names=names) if parts else pd.DataFrame()


def added(first: pd.DataFrame, second: pd.DataFrame) -> pd.DataFrame:
    """A sum that neither has is missing."""
    if first.empty or second.empty:
        return second if first.empty else first
    both = pd.concat([first, second])
    return both.groupby(level=both.index.names, sort=False).sum(min_count=1)


def in_order(table: pd.DataFrame, column: str, order: Sequence[object]) -> pd.DataFrame:
    """The rows in the `order` of one column's values, and otherwise as they were."""
    places = pd.Index(order).get_indexer(table[column])
    return table.iloc[places.argsort(kind="stable")].reset_index(drop=True)
