import numpy as np
import pytest

import gridmos
from tests.builders import network, observe, weather

pytestmark = pytest.mark.filterwarnings("ignore::gridmos.GridmosWarning")


def test_bests_single_station_equation_is_plain_least_squares():
    stations, names = network(4), ["u@10m", "v@10m", "speed@10m"]
    table = gridmos.extract(weather(days=60, leads=[6]), stations=stations, predictors=names)
    reports = observe(table, factor=0.5 + 0.3j, offset=1)
    found = gridmos.experiment(
        table,
        stations=stations,
        observations=reports,
        period="2020-01-01/2020-02-14",
        test_period="2020-02-15/2020-02-29",
        test_stations=["S000"],
        predictors=names,
        force=names,
    )["Overall"].set_index("method")
    own = table.station == "S000"
    x = np.column_stack([np.ones(60), table.loc[own, names]])
    y = reports.loc[own, ["u", "v"]].to_numpy()
    errors = x[45:] @ np.linalg.lstsq(x[:45], y[:45])[0] - y[45:]
    rmse = np.sqrt((errors**2).sum(axis=1).mean())
    assert found.vector_rmse["single-station"] == pytest.approx(rmse, rel=1e-3)
