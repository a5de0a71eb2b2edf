"""Small synthetic files for the readers' tests."""

import warnings
import zipfile

import numpy as np
import openpyxl
import pyogrio
import pytest
import shapely

from hazardmap.errors import InputError
from hazardmap.schema.base import DataSource

NAMES = ["007", "Mühle", "鉄塔 3"]
KV = [66, 220, 1000]
LONLAT = [(85.32, 27.71), (85.33, 27.72), (-0.5, -12.25)]
DRIVERS = {
    ".gpkg": "GPKG",
    ".shp": "ESRI Shapefile",
    ".geojson": "GeoJSON",
    ".geojsonl": "GeoJSONSeq",
    ".fgb": "FlatGeobuf",
    ".gdb": "OpenFileGDB",
    ".gml": "GML",
    ".sqlite": "SQLite",
}


def text_layer(folder, content, name="t.csv", **options):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return DataSource.model_validate({"path": name, **options}, context={"folder": folder})


def write_vectors(path, geometries, crs="EPSG:4326", kind="Unknown", columns=None, **options):
    """`columns` may hold masked arrays, whose masked cells become null."""
    shapes = [shapely.from_wkt(item) if isinstance(item, str) else item for item in geometries]
    arrays = [np.ma.asarray(values) for values in (columns or {}).values()]
    with warnings.catch_warnings(action="ignore"):
        pyogrio.raw.write(
            path,
            shapely.to_wkb(np.array(shapes, dtype=object)),
            [
                array.data.astype(object) if array.dtype.kind == "U" else array.data
                for array in arrays
            ],
            list(columns or {}),
            field_mask=[np.ma.getmaskarray(array) for array in arrays],
            driver=options.pop("driver", None) or DRIVERS[path.suffix],
            geometry_type=kind,
            crs=crs,
            **options,
        )
    return path


def write_zip(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def write_workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def kml(body):
    return f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{body}</Document></kml>'


def placemark(name, kv, lon, lat):
    return (
        f"<Placemark><name>{name}</name>"
        f'<ExtendedData><Data name="kv"><value>{kv}</value></Data></ExtendedData>'
        f"<Point><coordinates>{lon},{lat},0</coordinates></Point></Placemark>"
    )


def write_towers(folder, form):
    """The same three towers in any format."""
    path = folder / f"towers.{form}"
    rows = [[name, kv, *place] for name, kv, place in zip(NAMES, KV, LONLAT, strict=True)]
    if form == "xlsx":
        return write_workbook(path, towers=[["name", "kv", "lon", "lat"], *rows])
    if form in ("kml", "kmz"):
        first, second, third = (placemark(*row) for row in rows)
        inner = f"<Folder><name>a</name>{third}</Folder>"
        text = kml(f"{first}<Folder><name>a</name>{second}{inner}</Folder>")
        if form == "kmz":
            return write_zip(path, {"doc.kml": text, "files/icon.png": b""})
    elif form == "csv":
        text = "name,kv,lon,lat\n" + "".join("{},{},{},{}\n".format(*row) for row in rows)
    elif form == "wkt.csv":
        text = "name,kv,WKT\n" + "".join("{},{},POINT ({} {})\n".format(*row) for row in rows)
    elif form.endswith(".zip"):
        inside = folder / "packed"
        inside.mkdir()
        write_towers(inside, form.removesuffix(".zip"))
        files = (file for file in inside.rglob("*") if file.is_file())
        members = {file.relative_to(folder).as_posix(): file.read_bytes() for file in files}
        return write_zip(path, {**members, "readme.txt": "Synthetic"})
    else:
        columns = {"name": NAMES, "kv": np.array(KV, dtype="int32")}
        options = {"SPATIAL_INDEX": "NO"} if form == "fgb" else {}
        return write_vectors(path, shapely.points(LONLAT), kind="Point", columns=columns, **options)
    path.write_bytes(text.encode())
    return path


def refusal(step, *args, **kwargs):
    """The message with which `step` refuses its input."""
    with pytest.raises(InputError) as caught:
        step(*args, **kwargs)
    return str(caught.value)
