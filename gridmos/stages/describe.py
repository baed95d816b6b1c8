"""A model as the tables that the old papers print."""

from __future__ import annotations

import pandas as pd

from gridmos.equations.files import Equations, open_model
from gridmos.model.stored.tables import tables_of


def describe_model(equations: Equations) -> dict[str, pd.DataFrame]:
    """A model's selection steps, equations, statistics and analysis settings, as tables.

    Parameters
    ----------
    equations
        A trained model, its file, or published equations.

    Returns
    -------
    dict of pandas.DataFrame
        By title. The coefficients in "Equations" include the first guess.

    Examples
    --------
    >>> list(gridmos.describe_model("model.nc"))
    ['Cross-validation', 'Selection', 'Equations', 'Statistics', 'Analysis']
    """
    return tables_of(open_model(equations))
