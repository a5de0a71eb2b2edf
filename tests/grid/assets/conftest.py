import pytest

from tests.grid.assets.synthetic import Study


@pytest.fixture
def study(tmp_path, context):
    return Study(tmp_path, context)


@pytest.fixture(params=[(85.0, 27.0), (179.95, 78.0)], ids=["Nepal", "across 180° in the Arctic"])
def study_anywhere(request, tmp_path, context):
    return Study(tmp_path, context, request.param)
