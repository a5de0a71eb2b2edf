"""Each public name says what it takes, and has an example that runs."""

import doctest
import inspect
import re

import pytest

import hazardmap as hm
from hazardmap.app.cli.example import write_example


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", hm.__all__)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(write_example(tmp_path).parent)
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    for test in doctest.DocTestFinder().find(getattr(hm, name), globs={}):
        runner.run(test)
    assert runner.tries
    assert not runner.failures


@pytest.mark.parametrize("name", sorted(set(hm.__all__) - {"Case", "HazardmapError", "Results"}))
def test_every_parameter_is_described(name):
    public = getattr(hm, name)
    methods = inspect.getmembers(public, inspect.isfunction) if inspect.isclass(public) else []
    for callable_ in [public, *(method for own, method in methods if not own.startswith("_"))]:
        for parameter in set(inspect.signature(callable_).parameters) - {"self"}:
            assert re.search(rf"^[*\w, ]*\b{parameter}\b", inspect.getdoc(callable_), re.M), (
                parameter
            )
