"""What users have written or stored keeps working. Add to the files here; never change them."""

import re
from pathlib import Path

import pytest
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


def test_a_study_of_format_1_opens(tmp_path):
    study = write_example(tmp_path)
    study.write_bytes((HERE / "format1/study.toml").read_bytes())
    assert check(study).errors == []


def test_a_model_of_format_1_gives_the_hazard_that_it_gave_when_saved(tmp_path):
    study = write_example(tmp_path)
    text = (HERE / "format1/study.toml").read_text("utf-8")
    model = f"[landslide]\nmodel = '{HERE / 'format1/model.json'}'"
    study.write_text(text.replace("[landslide]", model), "utf-8")
    towers = hazardmap.run(study, tmp_path / "out", only="landslide").layers["towers"]
    assert towers.set_index("id").loc["L16-056", "hazard"] == pytest.approx(0.982406, abs=1e-5)
