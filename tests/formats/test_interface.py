"""A program written against any release keeps working."""

import copy
import json

import pytest

from tests.formats.interface import HERE, breaches, interface

RELEASES = sorted(HERE.glob("interface-*.json"))


@pytest.mark.parametrize("path", RELEASES, ids=lambda path: path.stem)
def test_no_released_name_keyword_or_flag_has_gone(path):
    assert breaches(json.loads(path.read_text()), interface()) == []


def test_a_loss_is_a_breach_and_an_addition_is_not():
    then = json.loads(RELEASES[0].read_text())
    less = copy.deepcopy(then)
    less["functions"]["train"]["keywords"].remove("timezone")
    less["functions"]["calc.smooth"]["keywords"].pop()
    del less["commands"]["forecast"]["--no-inflate"]
    found = breaches(then, less)
    assert len(found) == 3
    assert {"train lost timezone", "forecast lost the switch --no-inflate"} < set(found)
    assert breaches(less, then) == []
