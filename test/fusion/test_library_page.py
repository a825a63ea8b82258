"""docs/library.md is true: its examples run, and it names all that is public."""

import doctest
import inspect
import re
from pathlib import Path

import pytest

from robust_sensing_ros import consensus, estimation, fusion, planning

PAGE = Path(__file__).parents[2] / "docs" / "library.md"


def test_the_examples_give_what_they_show():
    result = doctest.testfile(str(PAGE), module_relative=False, encoding="utf-8")
    assert result.attempted and not result.failed


@pytest.mark.parametrize("package", [consensus, estimation, fusion, planning])
def test_the_page_names_exactly_the_public_surface(package):
    text, prefix = PAGE.read_text(encoding="utf-8"), package.__name__.rpartition(".")[2]
    assert set(re.findall(rf"`{prefix}\.(\w+)", text)) == set(package.__all__)
    for name in package.__all__:
        if inspect.isfunction(function := getattr(package, name)):
            parameters = [
                each.replace(annotation=each.empty) for each in inspect.signature(function).parameters.values()
            ]
            assert name + str(inspect.Signature(parameters)).replace("'", '"') in text
