"""The examples in the source. pytest's own option for them would import every test twice."""

import doctest
from importlib import import_module

import pytest

from tests.docs.pages import ROOT

SOURCES = (path for package in ROOT.glob("*/__init__.py") for path in package.parent.rglob("*.py"))
WITH_EXAMPLES = sorted(
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for path in SOURCES
    if ">" * 3 + " " in path.read_text()
)


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_the_examples_hold(name):
    failed, attempted = doctest.testmod(import_module(name), optionflags=doctest.ELLIPSIS)
    assert attempted > failed == 0
