"""What users have written or stored keeps working. Add to the files here; never change them."""

import re
import shutil
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from typer.main import get_command

import hazardmap
from hazardmap.app.cli.commands import app
from hazardmap.app.cli.example import write_example
from hazardmap.app.pipeline import check
from hazardmap.app.study import TABLES, schema_of
from hazardmap.schema.base import DataSource
from hazardmap.schema.reference import key_table
from hazardmap.schema.tables import StudyHeader

HERE = Path(__file__).parent


def public_names():
    sections = {
        "top": StudyHeader,
        "layer": DataSource,
        **{name: schema_of(name) for name in TABLES},
    }
    for table, section in sections.items():
        for key in re.findall(r"^\| `(.+?)`", key_table(section), re.MULTILINE):
            yield f"study {table}.{key}"
    for name, command in get_command(app).commands.items():
        flags = [flag for one in command.params for flag in one.opts if flag.startswith("--")]
        yield from (f"command {name} {flag}".strip() for flag in ["", *flags])
    yield from (f"python {name}" for name in hazardmap.__all__)


def test_no_public_name_goes_and_none_comes_unnoticed():
    assert set(public_names()) == set((HERE / "names.txt").read_text().splitlines())


@pytest.fixture
def format1(tmp_path):
    """The example as it was released. Its other inputs are still today's."""
    study = write_example(tmp_path)
    shutil.copyfile(HERE / "format1/study.toml", study)
    shutil.copyfile(HERE / "format1/landslides.gpkg", tmp_path / "vectors/landslides.gpkg")
    return study


def assert_released_hazard(study):
    towers = hazardmap.run(study, study.parent / "out", only="landslide").layers["towers"]
    released = pd.read_csv(HERE / "format1/tower_hazard.csv", index_col="id")["hazard"]
    assert_allclose(towers.set_index("id")["hazard"][released.index], released, atol=1e-5)
    return towers


def test_a_study_of_format_1_opens_and_gives_its_hazard_in_its_columns(format1):
    assert check(format1).errors == []
    columns = (HERE / "format1/tower_columns.txt").read_text().split()
    assert list(assert_released_hazard(format1).columns[: len(columns)]) == columns


def test_a_model_of_format_1_gives_the_hazard_that_it_gave_when_saved(format1):
    model = f"[landslide]\nmodel = '{HERE / 'format1/model.json'}'"
    format1.write_text(format1.read_text("utf-8").replace("[landslide]", model), "utf-8")
    assert_released_hazard(format1)
