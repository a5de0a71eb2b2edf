import copy
import tomllib
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hazardmap.app.cli.example import example_study
from hazardmap.app.pipeline import check
from hazardmap.app.study import check_study, load_study
from hazardmap.errors import InputError
from hazardmap.io.toml import parse_toml

SMALL = '[terrain]\ndem = "dem.tif"\n[landslide]\ninventory = "slides.csv"\n'
EXAMPLE = example_study().read_text(encoding="utf-8")


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "study.toml").write_bytes(text.encode(encoding))
        return load_study(tmp_path / "study.toml")

    return load


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_study_reads_as_any_editor_saves_it(load, encoding, tmp_path):
    study = load(f'name = "Région 能登"\n{SMALL}'.replace("\n", "\r\n"), encoding)
    assert (study.name, study.errors) == ("Région 能登", [])
    assert study.tables["terrain"].dem.folder == tmp_path


def test_one_nodata_value_needs_no_brackets(load):
    assert load(SMALL.replace("[landslide]", "nodata = 0\n[landslide]")).tables[
        "terrain"
    ].nodata == [0]


def test_check_says_which_files_it_could_not_get_to(tmp_path):
    (tmp_path / "study.toml").write_text(SMALL.replace("dem =", "tiles ="))
    assert "files of [terrain] are checked once" in check(tmp_path / "study.toml").warnings[0]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (SMALL + "radius = 5", ["landslide.radius:", "Did you mean 'radius_m'"]),
        (SMALL + "[gird]", ["gird:", "Did you mean 'grid'"]),
        (SMALL + '[grid]\ntowers = { path = "t.csv", lines = "a" }', ["mean 'line'"]),
        (SMALL + '[landslide.factors.path]\nclass = "a.tif"', ["path.class:", "mean 'classes'"]),
        (SMALL + "[landslide.factors.slope]\nmethod = 1", ["breaks", "further up, in landslide"]),
        (SMALL + "zebra = 5", ["landslide.zebra:", "The nearest is"]),
        (SMALL + 'radius_m = "far"', ["landslide.radius_m:", "'far'", "should be a number"]),
        (SMALL + "radius_m = true", ["true does not fit", "should be a number"]),
        (SMALL + "radius_m = nan", ["nan", "finite"]),
        (SMALL + "[grid]\nspan_m = -1", ["grid.span_m:", "greater than 0"]),
        (SMALL + '[grid]\nmodel = "AC/DC"', ["'ac' or 'dc'"]),
        (SMALL.replace('dem = "dem.tif"', ""), ["terrain.dem:", "missing"]),
        (SMALL.replace("dem.tif", r"D:\new\tiles"), ["terrain.dem:", "single quotes"]),
        ("format = 2\n" + SMALL, ["format 2", "Upgrade"]),
        ("grid = 3\n" + SMALL, ["grid:", "should be a table"]),
        ("", ["no analysis", "[landslide]"]),
    ],
)
def test_a_fault_is_told_with_its_key_and_remedy(load, text, words):
    message = str(load(text).errors[0])
    assert "study.toml" in message
    assert [word for word in words if word not in message] == []


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('\n[terrain]\ndem = "C:\\Users\\dem"', "line 3: .*single quotes"),
        ("name = “a”", "curly quotes"),
        ("seed =\xa01", "non-breaking space"),
        ("seed = 1,5", "decimal point"),
        ("a = " + "[" * 5000 + "]" * 5000, "nested too deeply"),
        ("a = " + "[" * 40 + "]" * 40, "levels of nesting"),
        ("a." * 200_000 + "a = 1", "levels of nesting"),
        ("seed = " + "9" * 5000, "not TOML"),
        ("#" * 1_000_001, "bytes in a study file"),
    ],
    ids=range(9),
)
def test_what_is_not_toml_is_refused(load, text, words):
    with pytest.raises(InputError, match=words):
        load(text)


def test_all_faults_are_found_at_once_and_a_stray_key_hides_no_table(load):
    study = load(f"sed = 1\n{SMALL}colour = 1\n[grid]\nspan_m = 0\nsnap_m = -1")
    keys = [error.source.rpartition(", ")[2] for error in study.errors]
    assert keys == ["sed", "grid.span_m", "grid.snap_m", "landslide.colour"]
    assert study.tables["landslide"].inventory.path == ["slides.csv"]


def test_only_brings_along_what_the_analysis_builds_on():
    study = load_study(example_study())
    assert list(study.analyses("reinforcement")) == ["landslide", "loss", "reinforcement"]
    assert list(study.analyses("storm")) == ["storm"]
    with pytest.raises(InputError, match="no analysis 'flood'"):
        study.analyses("flood")


def places(value, path=()):
    items = value.items() if isinstance(value, dict) else enumerate(value)
    for key, inner in items:
        yield (*path, key)
        if isinstance(inner, dict | list):
            yield from places(inner, (*path, key))


toml_values = st.recursive(
    st.integers() | st.floats() | st.booleans() | st.text(max_size=8) | st.dates(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=4), inner),
    max_leaves=5,
)


@given(st.sampled_from(list(places(tomllib.loads(EXAMPLE)))), st.none() | toml_values)
def test_any_value_anywhere_gives_a_study_or_our_own_errors(place, value):
    tables = parent = copy.deepcopy(tomllib.loads(EXAMPLE))
    for key in place[:-1]:
        parent = parent[key]
    if value is None:
        del parent[place[-1]]
    else:
        parent[place[-1]] = value
    study = check_study(tables, Path("study.toml"))
    assert all(error.source.startswith("study.toml") and error.remedy for error in study.errors)
    assert study.errors or study.settings()["name"]


@given(st.integers(0, len(EXAMPLE)), st.integers(0, 30), st.text("[]{}=.,\"'\\\n #a1\x00é"))
def test_any_edit_of_the_text_gives_tables_or_our_own_error(start, length, typed):
    with suppress(InputError):
        text = EXAMPLE[:start] + typed + EXAMPLE[start + length :]
        assert isinstance(parse_toml(text, Path("study.toml")), dict)
