"""What counts as one landslide, and what `check` says of an inventory."""

import json
import re

import geopandas as gpd
import numpy as np
import pytest
import rasterio
import shapely
from rasterio.transform import Affine

from hazardmap.errors import InputError
from hazardmap.landslide.audit import accuracy_m
from tests.landslide import studies
from tests.landslide.studies import analyse, centres, write_layer


@pytest.fixture
def checked(hills_study, tmp_path):
    """The notes on the hills with another inventory."""

    def notes(shapes=None, where=None, **columns):
        points = gpd.read_file(hills_study.parent / "slides.gpkg").geometry
        write_layer(tmp_path / "own.gpkg", points if shapes is None else shapes(points), **columns)
        inventory = {"path": str(tmp_path / "own.gpkg")} | ({"where": where} if where else {})
        return analyse(hills_study, only_prepare=True, grid={}, factors={}, inventory=inventory)

    return notes


def used(outcome):
    return int(outcome.notes.understood["landslide"]["landslides used"])


def remedy(text):
    return json.loads(re.search(r'where = (".*") (keeps|leaves)', text)[1])


def test_the_background_of_a_polygonised_raster_is_no_landslide(checked):
    def with_background(points):
        slides = points.buffer(20)
        return [*slides, slides.union_all().envelope.difference(slides.union_all())]

    assert "column DN says 0" in checked(with_background, DN=[1] * 200 + [0]).notes.alarms[0]


def test_a_sound_inventory_has_no_flaw(checked):
    harmless = {"trigger_type": "earthquake", "class": 1, "date_accuracy": "unknown"}
    assert not checked(**harmless, accuracy=["25 m"] * 200).notes.warnings


@pytest.mark.parametrize(
    ("column", "good", "bad"),
    [
        ("location_accuracy", "exact", "25km"),
        ("Pos Error (m)", 30, 5000),
        ("precision_km", 0.1, 2.5),
        ("landslide", 1, 0),
        ("isLandslide", "Yes", "No"),
        ("landslide_flag", "1.0", "0.0"),
        ("Deslizamiento", "Sí", "No"),
        ("grid_code", 1, 0),
        ("Category", "LS", "NLS"),
        ("Event type", "rock fall", "flash flood"),
        ("label", "debris flow", "non-landslide"),
    ],
)
def test_a_telling_column_is_named_with_a_where_that_works(column, good, bad, checked):
    cells = {column: [good] * 80 + [bad] * 120}
    (alarm,) = checked(**cells).notes.alarms
    assert f"column {column} " in alarm
    assert "120 of 200" in alarm
    mended = checked(where=remedy(alarm), **cells)
    assert (used(mended), mended.notes.alarms) == (80, [])


@pytest.mark.parametrize(
    ("column", "one", "other"),
    [
        ("status", "active", "stable"),
        ("status", "active landslide", "stable"),
        ("event", "storm", "earthquake"),
        ("y", 0, 4500),
        ("accuracy", 1, 5),
        ("accuracy_cm", 50, 1500),
        ("accuracy_ft", 50, 1500),
        ("precision", "1:10,000", "1:50,000"),
        ("uncertainty", "medium", "low"),
        ("deposit_accumulation", 10, 5000),
    ],
)
def test_a_harmless_column_is_left_alone(column, one, other, checked):
    assert not checked(**{column: [one] * 80 + [other] * 120}).notes.warnings


@pytest.mark.parametrize(
    ("shapes", "columns", "words"),
    [
        (None, {"accuracy": ["high"] * 80 + ["low"] * 120}, "IN ('high')"),
        (lambda points: points.buffer(20), {"class": [0, 1] * 100}, "seem to be no landslides"),
        (lambda points: [*points, *points], {}, "stacked on 200 spots"),
        (None, {"part": ["Source area", "deposit"] * 100}, "NOT IN ('deposit')"),
        (lambda points: [*points[:50], *points.translate(5).buffer(20)], {}, "50 of the points"),
    ],
)
def test_a_mere_doubt_is_no_alarm(shapes, columns, words, checked):
    outcome = checked(shapes, **columns)
    assert outcome.warning(words)
    assert not outcome.notes.alarms


def test_points_on_the_centres_of_coarse_cells_are_not_called_rounded(tmp_path):
    """A quarter of these centres lie on the lattice of 1,000 m."""
    with rasterio.open(
        tmp_path / "dem.tif",
        "w",
        width=9,
        height=9,
        count=1,
        dtype="float32",
        crs=studies.CRS,
        transform=Affine(499.99, 0, -250, 0, -499.99, 250),
    ) as dem:
        dem.write(np.ones((1, 9, 9), np.float32))
    write_layer(
        tmp_path / "own.gpkg", shapely.points(np.indices((8, 8)).reshape(2, -1).T * [500, -500])
    )
    study = studies.write_study(tmp_path, 'inventory = "own.gpkg"')
    assert not analyse(study, only_prepare=True).warning("rounded")


def test_a_few_vague_records_give_a_warning_and_no_alarm(checked):
    outcome = checked(accuracy=["50 km"] * 30 + ["100 m"] * 170)
    assert outcome.warning("30 of 200 landslides are not placed")
    assert not outcome.notes.alarms


@pytest.mark.parametrize(
    ("text", "metres"), [("1km", 1000), ("1,500 m", 1500), ("5-10 km", 10_000), ("± 300 ft", 91.44)]
)
def test_accuracies_in_words(text, metres):
    assert accuracy_m(text, "accuracy") == pytest.approx(metres)


def test_records_on_one_spot(checked):
    outcome = checked(lambda points: [*points[:110], *[points[0]] * 90])
    assert "91 of 200 records are stacked on 1 spot" in outcome.notes.alarms[0]


@pytest.mark.parametrize(("crs", "step"), [(4326, 0.01), (4326, 1 / 60), (studies.CRS, 1000)])
def test_rounded_positions(crs, step, checked):
    def rounded(points):
        moved = points.to_crs(crs).transform(lambda xy: np.round(xy / step) * step)
        return moved.to_crs(studies.CRS).drop_duplicates()

    assert "positions are rounded to a grid of about 1" in checked(rounded).notes.alarms[0]


def test_a_narrow_range_of_heights(checked, hills_study):
    rows, cols = np.nonzero(studies.read(hills_study.parent / "dem.tif") < 420)
    assert (
        "of the steep ground is well outside"
        in checked(lambda _: centres(rows, cols)).notes.alarms[0]
    )


def test_parts_far_apart_are_landslides_of_their_own(checked):
    def dissolved(points):
        close = shapely.transform(points[0], lambda xy: xy + np.array([0, 35]))
        return [shapely.MultiPolygon(shapely.buffer([*points[:150], close], 10)), *points[150:]]

    outcome = checked(dissolved)
    assert used(outcome) == 200
    assert outcome.warning("1 feature gave 150")


@pytest.mark.parametrize(
    ("case", "study", "words"),
    [
        ("multipart_inventory", "multipoint", "4 features gave 80"),
        ("multipart_inventory", "dissolved", "4 features gave 80"),
        ("raster_inventory", "study", ""),
    ],
)
def test_ordinary_inventories_of_80(case, study, words, shared):
    outcome = analyse(shared / "cases" / case / f"{study}.toml", only_prepare=True)
    assert used(outcome) == 80
    assert not words or outcome.warning(words)


def test_stable_points_with_a_label(shared):
    outcome = analyse(shared / "cases/labelled_inventory/study.toml", only_prepare=True)
    assert "80 of 160 rows seem to be no landslides" in outcome.notes.alarms[0]


def test_a_raster_gives_a_polygon_for_each_patch_whatever_the_blocks(hills_study, tmp_path):
    def with_raster(cells, **services):
        studies.write_raster(tmp_path / "slid.tif", cells)
        keys = {"inventory": str(tmp_path / "slid.tif"), "services": services, "factors": {}}
        return analyse(hills_study, grid={}, **keys).result.vectors[0].features

    cells = np.zeros((120, 150), np.uint8)
    cells[5:15, 5:45] = cells[70, 70] = cells[71, 71] = cells[100, 3] = 1
    whole = with_raster(cells)
    assert len(whole) == 3
    assert whole.geom_equals_exact(with_raster(cells, block_cells=32), 1e-9).all()
    for wrong, words in ((cells / 3, "fractions"), (cells + 1, "Most of"), (cells * 0, "None of")):
        with pytest.raises(InputError, match=words):
            with_raster(wrong)
