"""What a raster, or a file beside it, says of it."""

import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pyogrio
import pyproj
import pytest
import rasterio
import rasterio.shutil

from hazardmap.app.pipeline import run_study
from hazardmap.errors import InputError
from hazardmap.raster.mosaic import open_raster
from hazardmap.raster.thematic import open_classes, open_values
from hazardmap.schema.base import DataSource
from tests.app.export.test_qgis import open_moved
from tests.raster.ground import (
    ORIGIN,
    UTM,
    heights_of,
    hills,
    north_up,
    slope_of,
    surface_of,
    write,
)

ESRI_UTM = pyproj.CRS(UTM).to_wkt("WKT1_ESRI")
VERTICAL = (
    'VERTCS["NAVD_1988",VDATUM["North_American_Vertical_Datum_1988"],UNIT["Foot_US",0.3048006096]]'
)


@pytest.mark.parametrize(
    ("name", "text", "metres"),
    [
        ("a.prj", "Projection UTM\r\nUnits METERS\r\nZunits FEET\r\n", 0.3048),
        ("a.prj", "Projection UTM\nUnits FEET\nZunits NO\n", 1),
        ("a.PRJ", "Projection UTM\nZunits 100.0\n", 0.01),
        ("a.prj", f"{ESRI_UTM},{VERTICAL}", 1200 / 3937),
        ("a.hdr", "NROWS 40\nZUNITS feet\n", 0.3048),
        ("a.tif.xml", "<metadata><altunits>U.S. survey feet</altunits></metadata>", 1200 / 3937),
    ],
)
def test_the_unit_in_a_side_car(tmp_path, context, name, text, metres):
    path = write(tmp_path / "a.tif", hills())
    (tmp_path / name).write_text(text)
    np.testing.assert_allclose(heights_of(surface_of(context, path)), hills() * metres, 3e-7)
    np.testing.assert_array_equal(heights_of(surface_of(context, path, height_unit="m")), hills())


@pytest.mark.parametrize("band", [{"units": ["feet above sea"]}, {"descriptions": ["Height (ft)"]}])
def test_the_unit_in_words(tmp_path, context, band):
    surface = surface_of(context, write(tmp_path / "a.tif", hills(), **band))
    np.testing.assert_allclose(heights_of(surface), hills() * 0.3048, 3e-7)


def test_the_shared_lidar_in_feet(shared, context):
    slope = slope_of(surface_of(context, shared / "cases/lidar_feet/dem.asc"))
    assert slope == pytest.approx(30, abs=0.05)


def test_a_prj_beside_a_tiff_with_no_crs(tmp_path, context):
    (tmp_path / "a.prj").write_text(ESRI_UTM)
    surface = surface_of(context, write(tmp_path / "a.tif", hills(), crs=None))
    assert surface.geobox.crs.equals(UTM)


def test_a_datum_with_no_known_shift(tmp_path, context):
    local = "+proj=utm +zone=33 +ellps=bessel"
    path = write(tmp_path / "a.tif", hills(), crs=local)
    shifted = surface_of(context, path, layer={"crs": f"{local} +towgs84=598,74,418"})
    assert not context.notes.warnings
    plain = surface_of(context, path)
    assert "a.tif: no datum shift to WGS 84 is known" in context.notes.warnings[0]
    assert abs(plain.geobox.bounds_lonlat[0] - shifted.geobox.bounds_lonlat[0]) > 0.001


def test_unfinished_downloads(tmp_path, context):
    path = write(tmp_path / "a.tif", hills())
    for name in ("b.tif.crdownload", "a.tif.part", "film.mp4.part"):
        (tmp_path / name).touch()
    surface_of(context, path)
    assert not context.notes.alarms
    surface_of(context, tmp_path / "*.tif")
    assert "the download of b.tif.crdownload has not finished" in context.notes.alarms[0]
    (tmp_path / "a.tif.aria2").touch()
    with pytest.raises(InputError, match="download has not finished"):
        surface_of(context, path)


def sheet(folder, place, columns, form="dbf"):
    """The codes 1, 2 and 3 in a row, `place` sheets to the east."""
    corner = north_up(ORIGIN.c + 90 * place, ORIGIN.f, 30)
    path = write(folder / f"{place}.tif", np.uint8([[1, 2, 3]]), corner)
    if form == "dbf":
        table = pd.DataFrame({"Value": [1, 2, 3], "Count": 1, **columns})
        pyogrio.write_dataframe(table, f"{path}.vat.dbf", driver="ESRI Shapefile")
        return path
    names = ["", *columns["rock"]]
    xml = "<CategoryNames>" + "".join(f"<Category>{one}</Category>" for one in names)
    xml += "</CategoryNames>"
    if form == "img":
        field = "<FieldDefn index='0'><Name>rock</Name><Type>2</Type><Usage>2</Usage></FieldDefn>"
        rows = "".join(f"<Row index='{at}'><F>{one}</F></Row>" for at, one in enumerate(names))
        xml = f"<GDALRasterAttributeTable>{field}{rows}</GDALRasterAttributeTable>"
    pam = f"<PAMDataset><PAMRasterBand band='1'>{xml}</PAMRasterBand></PAMDataset>"
    (folder / f"{path.name}.aux.xml").write_text(pam, "utf-8")
    if form == "img":
        rasterio.shutil.copy(path, path.with_suffix(".img"), driver="HFA")
        rasterio.shutil.delete(path)
    return path


def classes(context, path, **keys):
    geobox = open_raster(DataSource.of(path), context).geobox
    found = open_classes(DataSource.of(path, **keys), geobox, context)
    return [(*found.labels, None)[code] for code in found.read(geobox.window)[0]]


@pytest.mark.parametrize("form", ["dbf", "categories", "img"])
def test_sheets_are_joined_by_name_and_not_by_code(tmp_path, context, form):
    sheet(tmp_path, 0, {"rock": ["shale", "grès", "shale"]}, form)
    sheet(tmp_path, 1, {"rock": ["grès", "Shale", "tuff"]}, form)
    assert classes(context, tmp_path) == ["shale", "grès", "shale", "grès", "shale", "tuff"]
    assert classes(context, tmp_path, field="value") == ["1", "2", "3"] * 2


def test_field_chooses_among_columns(tmp_path, context):
    columns = {"rock": ["a", "b", "c"], "age": ["old", "", "new"], "phi": [30.5, None, 20]}
    path = sheet(tmp_path, 0, columns)
    assert classes(context, path) == ["1", "2", "3"]
    assert classes(context, path, field="AGE") == ["old", None, "new"]
    geobox = open_raster(DataSource.of(path), context).geobox
    values = open_values(DataSource.of(path, field="phi"), geobox, context)
    np.testing.assert_array_equal(values.read(geobox.window), [[30.5, np.nan, 20]])
    sheet(tmp_path, 1, {**columns, "rock": ["b", "a", "c"]})
    with pytest.raises(InputError, match="Set `field` to one of 'rock', 'age'"):
        classes(context, tmp_path)


def test_a_sheet_without_its_table(tmp_path, context):
    sheet(tmp_path, 0, {"rock": ["a", "b", "c"]})
    write(tmp_path / "1.tif", np.uint8([[0, 1, 9]]), north_up(ORIGIN.c + 90, ORIGIN.f, 30))
    assert classes(context, tmp_path) == ["a", "b", "c", "code 0", "code 1", "code 9"]
    assert "no attribute table names the codes 0, 1, 9" in context.notes.warnings[0]
    with pytest.raises(InputError, match=r"no attribute table: .*1\.tif"):
        classes(context, tmp_path, field="rock")


def test_a_vrt_of_sheets_that_disagree(tmp_path, context):
    def vrt():
        sources = "".join(
            f"<SimpleSource><SourceFilename relativeToVRT='1'>{at}.tif</SourceFilename>"
            "<SrcRect xOff='0' yOff='0' xSize='3' ySize='1'/>"
            f"<DstRect xOff='{3 * at}' yOff='0' xSize='3' ySize='1'/></SimpleSource>"
            for at in (0, 1)
        )
        (tmp_path / "all.vrt").write_text(
            f"<VRTDataset rasterXSize='6' rasterYSize='1'><SRS>{UTM}</SRS>"
            f"<GeoTransform>{str(ORIGIN.to_gdal())[1:-1]}</GeoTransform>"
            f"<VRTRasterBand dataType='Byte' band='1'>{sources}</VRTRasterBand></VRTDataset>"
        )
        return tmp_path / "all.vrt"

    for place in (0, 1):
        sheet(tmp_path, place, {"rock": ["a", "b", "c"]})
    assert classes(context, vrt()) == ["a", "b", "c"] * 2
    sheet(tmp_path, 1, {"rock": ["b", "a", "c"]})
    with pytest.raises(InputError, match="Name the sheets in place of the VRT"):
        classes(context, vrt())


@pytest.mark.parametrize("study", ["study.toml", "field.toml"])
def test_the_shared_sheets(shared, tmp_path, study):
    run_study(shared / "cases/raster_attribute_table" / study, tmp_path / "o", workers=1)
    table = pd.read_csv(tmp_path / "o/landslide/intensity.csv").set_index("label")
    assert table.loc[["shale", "granite"], "events"].tolist() == [44, 36]


@pytest.mark.parametrize("height_m", ["2550.0", "2600.0"])
def test_outputs_keep_a_rare_crs(shared, tmp_path, qgis_python, height_m):
    """With another height of its plane, Bogotá's grid has no EPSG code."""
    folder = tmp_path / "in"
    shutil.copytree(shared / "cases/crs_lost", folder, copy_function=shutil.copyfile)
    folder.chmod(0o755)
    (folder / "dem.prj").write_text((folder / "dem.prj").read_text().replace("2550.0", height_m))
    command = [sys.executable, "-m", "hazardmap", "slope", "dem.asc", "--out", "s.tif"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    for _ in range(2):
        run_study(folder / "study.toml", tmp_path / "o", workers=1)
    for path in (folder / "s.tif", *(tmp_path / "o").rglob("*.tif")):
        with rasterio.open(path) as file:
            crs = pyproj.CRS(file.crs.to_wkt(version="WKT2_2019"))
        assert crs.coordinate_operation.params[-1].value == float(height_m)
        assert (crs.to_epsg() == 6247) == (height_m == "2550.0")
    seen = open_moved(qgis_python, tmp_path / "o", [])
    assert all(layer["valid"] for group in seen["groups"].values() for layer in group.values())
    assert seen["crs"] == seen["groups"]["Terrain"]["Relief"]["crs"]
    assert (seen["crs"] == "EPSG:6247") == (height_m == "2550.0")
