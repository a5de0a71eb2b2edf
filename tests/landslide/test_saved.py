import copy
import json
from pathlib import Path

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from hazardmap.errors import InputError
from hazardmap.landslide.model_file import model_document, parse_model
from hazardmap.landslide.rasters.landform import LANDFORM
from tests.landslide import studies
from tests.landslide.studies import analyse, columns_box, write_layer

# Tables 1 to 6 of Ghorani et al. (2021), as the manual prints them.
MANUAL = (Path(__file__).parents[2] / "docs" / "model-file.md").read_text(encoding="utf-8")
PAPER = json.loads(MANUAL.split("```json")[1].split("```")[0])
FOREST = {
    "format": 1,
    "method": "forest",
    "thresholds": [0.3, 0.5],
    "factors": {"slope": {"kind": "slope", "breaks": [20], "intensity": [1, 2]}},
    "forest": {
        "inputs": ["slope", *LANDFORM.names],
        "trees": [
            {"input": [0, 0, 0], "cut": [0, 0, 0], "left": [1, 0, 0], "right": [2, 0, 0]}
            | {"value": [0.5, 0.25, 0.75]}
        ],
    },
}


@pytest.fixture
def plane(tmp_path):
    """A 17° plane at about 1,800 m, 3 km from a fault, on geology VI; soil 18, then soil 3."""
    rise = np.arange(6) * 30 * np.tan(np.radians(17))
    studies.write_raster(tmp_path / "dem.tif", np.tile(1790 + rise, (4, 1)), cell_m=30)
    soil = np.tile(np.array([18, 18, 18, 18, 3, 3], np.uint8), (4, 1))
    studies.write_raster(tmp_path / "soil.tif", soil, cell_m=30)
    write_layer(tmp_path / "geology.gpkg", [columns_box(-5, 5)], unit=["vi "])
    write_layer(tmp_path / "faults.gpkg", [shapely.LineString([(-3000, 900), (-3000, -900)])])
    (tmp_path / "paper.json").write_text(json.dumps(PAPER))
    return studies.write_study(
        tmp_path,
        """model = "paper.json"
        factors.soil.classes = "soil.tif"
        factors.geology.classes = { path = "geology.gpkg", field = "unit" }
        factors.faults.distance_to = "faults.gpkg"
        """,
    )


def test_the_papers_tables_and_weights_give_its_hazard(plane):
    outcome = analyse(plane)
    assert outcome.rasters["hazard"][:, :4] == pytest.approx(0.70459, abs=5e-6)
    assert outcome.rasters["hazard"][:, 4:] == pytest.approx(0.70459 - 0.074247, abs=5e-6)
    assert "33% of the ground" in outcome.warning("never saw (soil: 3)")
    assert outcome.summary["thresholds"] == [0.3, 0.5]


def test_a_saved_model_names_each_factor_that_the_study_lacks(plane):
    with pytest.raises(InputError, match=r"(?s)'faults'.*distance_to.*'geology'.*classes ="):
        analyse(plane, factors={"soil": {"classes": "soil.tif"}, "faults": {"values": "soil.tif"}})


def test_auto_needs_landslides_or_saved_thresholds(plane):
    assert analyse(plane, thresholds="auto").warning("the saved model's thresholds are used")
    (plane.parent / "paper.json").write_text(json.dumps(PAPER | {"thresholds": None}))
    with pytest.raises(InputError, match="no landslides to find them from"):
        analyse(plane, thresholds="auto")


def test_warns_of_another_cell_size(plane):
    (plane.parent / "paper.json").write_text(json.dumps(PAPER | {"cell_size_m": 90}))
    assert analyse(plane, only_prepare=True).warning("cells of 90 m, and these are 30 m")


@pytest.mark.parametrize("method", ["regression", "logistic", "forest"])
def test_a_saved_model_gives_the_same_map_and_ranks(method, by_method, hills_study, tmp_path):
    fitted = by_method(method)
    applied = analyse(hills_study, model=fitted.save_model(tmp_path / "m.json"), inventory=None)
    assert_array_equal(applied.rasters["hazard"], fitted.rasters["hazard"])
    # Without the landslides it cannot tell where people looked, and says so.
    classes = fitted.rasters["hazard_class"]
    assert_array_equal(applied.rasters["hazard_class"], np.where(classes == 4, 1, classes))
    assert applied.warning("nothing shows that the saved model holds here")
    risk = fitted.table("towers")["risk"].fillna(0).sort_index()
    assert applied.table("towers")["risk"].sort_index().equals(risk)
    assert applied.result.documents == fitted.result.documents


def changed(document, path, value):
    document = copy.deepcopy(document)
    parent = document
    for step in path[:-1]:
        parent = parent[step]
    parent[path[-1]] = value
    return json.dumps(document)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('{\n"format": 1,,', "line 2: This is not JSON"),
        ("[]", "not a landslide model"),
        pytest.param("[" * 100_000, "nested too deeply", id="deep"),
        ('{"factors": {}, "factors": {}}', "given twice"),
        (changed(PAPER, ["format"], 2), "format"),
        (changed(PAPER, ["factors", "soil", "wieght"], 2), "Did you mean 'weight'"),
        (changed(PAPER, ["factors", "soil", "weight"], None), "has no weight"),
        (changed(PAPER, ["factors", "soil", "weight"], float("nan")), "soil.weight"),
        (changed(PAPER, ["factors", "slope", "intensity"], [1, 2]), "8 breaks make 9 classes"),
        (changed(PAPER, ["factors", "geology", "intensity", "vi"], 1), "are one class"),
        (changed(PAPER | {"intercept": 0}, ["method"], "logistic"), "no logarithm"),
        (changed(FOREST, ["forest", "trees", 0, "right"], [1, 0, 0]), "do not form a tree"),
        (changed(FOREST, ["forest", "trees", 0, "input"], [99, 0, 0]), "forest's inputs"),
    ],
    ids=lambda value: value[:24],
)
def test_faults_in_the_file_are_named(text, words):
    with pytest.raises(InputError, match=words):
        parse_model(text, "model.json")


def paths(node, path=()):
    steps = node if isinstance(node, dict) else range(len(node)) if isinstance(node, list) else ()
    for step in steps:
        yield (*path, step)
        yield from paths(node[step], (*path, step))


JSON = st.recursive(
    st.none() | st.integers(-1, 300) | st.integers() | st.floats() | st.text(max_size=4),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner),
    max_leaves=4,
)


@pytest.mark.parametrize("document", [PAPER, FOREST], ids=["paper", "forest"])
@given(data=st.data())
def test_any_edit_gives_a_working_model_or_our_error(document, data):
    text = changed(document, data.draw(st.sampled_from(list(paths(document)))), data.draw(JSON))
    try:
        saved = parse_model(text, "model.json")
    except InputError:
        return
    last = [table.factor.count - 1 for table in saved.model.tables] + [255] * len(LANDFORM.names)
    assert np.isfinite(saved.model.hazard(np.array([[0, code] for code in last], np.uint8))).all()
    written = model_document(saved)
    assert model_document(parse_model(json.dumps(written), "model.json")) == written


def test_a_model_that_knows_a_raster_by_its_codes_holds_when_a_table_names_them(plane):
    rows = "".join(
        f'<Row index="{n}"><F>{c}</F><F>soil {c}</F></Row>' for n, c in enumerate((3, 18))
    )
    columns = "".join(
        f"<FieldDefn index='{n}'><Name>{name}</Name>"
        f"<Type>{kind}</Type><Usage>{use}</Usage></FieldDefn>"
        for n, (name, kind, use) in enumerate((("Value", 0, 5), ("Class", 2, 2)))
    )
    (plane.parent / "soil.tif.aux.xml").write_text(
        f'<PAMDataset><PAMRasterBand band="1"><GDALRasterAttributeTable>{columns}{rows}'
        "</GDALRasterAttributeTable></PAMRasterBand></PAMDataset>"
    )
    outcome = analyse(plane)
    assert any("names the classes" in text for text in outcome.notes.assumptions)
    assert outcome.rasters["hazard"][:, :4] == pytest.approx(0.70459, abs=5e-6)
