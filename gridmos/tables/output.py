"""A stage's optional table output: refused before the work, and written after it."""

from __future__ import annotations

import pandas as pd

from gridmos.storage.files import PathLike, refuse_existing
from gridmos.tables.table import Described, check_table_path, write_table


def check_table_output(out: PathLike | None, *, overwrite: bool) -> None:
    if out is not None:
        check_table_path(out)
        refuse_existing(out, overwrite=overwrite)


def saved(
    table: pd.DataFrame,
    out: PathLike | None,
    *,
    overwrite: bool,
    variables: Described | None = None,
) -> pd.DataFrame:
    if out is not None:
        write_table(table, out, overwrite=overwrite, variables=variables)
    return table
