import pytest

from gridmos.core.keywords import naming_flags


@pytest.fixture(autouse=True)
def messages_name_flags():
    with naming_flags():
        yield
