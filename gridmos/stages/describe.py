"""A model as the tables that the old papers print."""

from __future__ import annotations

import pandas as pd

from gridmos.equations.files import Equations, open_model
from gridmos.model.stored.tables import tables_of


def describe_model(equations: Equations) -> dict[str, pd.DataFrame]:
    """A model's scores, terms, equations and stations, as tables.

    Parameters
    ----------
    equations
        A trained model, its file, or published equations.

    Returns
    -------
    dict of pandas.DataFrame
        By title. The coefficients in "Equations" include the first guess. "Worth of each term"
        ranks the terms by how far they move a forecast, and "Stations" names any faults.

    Examples
    --------
    >>> list(gridmos.describe_model("model.nc"))[:4]
    ['Cross-validation', 'Selection', 'Worth of each term', 'Equations']
    """
    return tables_of(open_model(equations))
