import pytest

from tests.export.marked import lambert, lat_lon, marked_cube


@pytest.fixture(scope="session", params=[lambert, lat_lon])
def marked(request, tmp_path_factory):
    return marked_cube(request.param, tmp_path_factory.mktemp("marked"))
