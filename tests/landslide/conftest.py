from dataclasses import replace

import pytest

from hazardmap.landslide.models import footprint, forest
from tests.landslide.studies import analyse, hills


@pytest.fixture(scope="module", autouse=True)
def _small_forests():
    """Fewer trees and refits keep the tests quick."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(forest, "_TREES", 25)
        patch.setattr(forest, "_ROUGH_TREES", 6)
        patch.setattr(forest, "METHOD", replace(forest.METHOD, refits=12))
        patch.setattr(footprint, "METHOD", replace(footprint.METHOD, refits=6))
        yield


@pytest.fixture(scope="session")
def hills_study(tmp_path_factory):
    return hills(tmp_path_factory.mktemp("hills"))


@pytest.fixture(scope="session")
def by_method(hills_study):
    """The hills, analysed once by each method that is asked for."""
    outcomes = {}

    def outcome(method):
        if method not in outcomes:
            outcomes[method] = analyse(hills_study, method=method)
        return outcomes[method]

    return outcome
