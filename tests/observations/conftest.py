import pytest

from gridmos.core.keywords import naming_flags


@pytest.fixture(autouse=True)
def messages_name_flags():
    with naming_flags():
        yield


@pytest.fixture
def saved(tmp_path):
    """Write text to a file, and give its path."""

    def save(text, name="obs.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return save
