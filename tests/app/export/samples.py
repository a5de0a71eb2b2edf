"""Small synthetic results, built by hand."""

from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import rasterio
import shapely
from affine import Affine

from hazardmap.app.export.outputs import write_outputs
from hazardmap.results.analysis import AnalysisResult, StudyResult
from hazardmap.results.layers import Animation, RasterLayer, VectorLayer
from hazardmap.results.report import (
    Bars,
    Curves,
    Figure,
    Heading,
    Listing,
    MapView,
    Paragraph,
    Series,
)
from hazardmap.results.styles import GREY_RAMP, HAZARD_RAMP, Categories, Graded, Plain, Ramp, Swatch
from hazardmap.runtime.context import open_context

AWKWARD = [
    "<img src=x onerror=window.ran=1>",
    "</script><script>window.ran=1</script>",
    "<!--<script>",
    "${window.ran=1}`",
    "{{6*7}} {% raw %}",
    "A\\2019 $x^2$ @0@",
    "=1+1",
    "能登 \"برج\" & 'é'",
]
RED, GREEN, BLUE = "#ff0000", "#00ff00", "#0000ff"
STEPS = Graded("Risk (MW)", "risk", colours=(GREEN, RED), breaks=[10])


def write_raster(path, values, crs="EPSG:4326", transform=None, nodata=None):
    transform = transform or Affine(1 / values.shape[1], 0, 10, 0, -0.5 / values.shape[0], 60.5)
    height, width = values.shape
    profile = {"width": width, "height": height, "count": 1, "dtype": values.dtype}
    with rasterio.open(
        path,
        "w",
        "COG",
        crs=crs,
        transform=transform,
        nodata=nodata,
        resampling="nearest",
        **profile,
    ) as file:
        file.write(values, 1)
    return path


def features(geometries, **columns):
    return gpd.GeoDataFrame(columns, geometry=list(geometries), crs="EPSG:4326")


def towers():
    """Four on one parallel, not in the order of their ranks, and one for each awkward name."""
    count = len(AWKWARD)
    places = [(10.2, 60.1), (10.4, 60.1), (10.6, 60.1), (10.8, 60.1)]
    places += [(10.1 + 0.1 * step, 60.4) for step in range(count)]
    table = features(
        shapely.points(places),
        rank=pd.array([2, 1, 3, None, *range(4, 4 + count)], dtype="Int64"),
        id=["007", "T-top", "T-zero", "T-unknown", *AWKWARD],
        risk=[2.5, 123.456, 0, np.nan, *[0] * count],
        hazard_class=["medium", "hazardous", "safe", None, *["safe"] * count],
        assumed=[True, False, False, False, *[False] * count],
    )
    popup = {"rank": "Rank", "risk": "Risk (MW)", "hazard_class": AWKWARD[0], "assumed": "Assumed"}
    return VectorLayer("towers", "Towers", table, STEPS, popup, "hazard_class")


def lines(name="lines"):
    routes = [
        shapely.LineString([(10.1, 60.2), (10.9, 60.2)]),
        shapely.MultiLineString([[(10.1, 60.3), (10.4, 60.3)], [(10.5, 60.3), (10.9, 60.3)]]),
    ]
    table = features(routes, rank=[2, 1], id=["south", "north"], risk=[1.0, 50.0])
    return VectorLayer(name, "Lines", table, STEPS, {"risk": "Risk (MW)"})


def slides():
    ring = shapely.box(10.02, 60.02, 10.14, 60.08).difference(
        shapely.box(10.06, 60.04, 10.1, 60.06)
    )
    table = features(
        [ring, shapely.Point(10.3, 60.05), shapely.Point(10.5, 60.05)], id=["ring", "p", "q"]
    )
    return VectorLayer("landslides", "Landslides", table, Plain(BLUE), backdrop=True)


def ground(folder):
    rows, cols = np.mgrid[:60, :80]
    hazard = (cols / 79).astype("float32")
    hazard[:4, :4] = np.nan
    shade = (180 + 60 * np.sin(rows / 3) * np.cos(cols / 4)).astype("uint8")
    classes = Categories("Class", {1: Swatch(AWKWARD[0], GREEN), 5: Swatch("high", RED)})
    return [
        RasterLayer(
            "hillshade",
            "Relief",
            write_raster(folder / "a.tif", shade, nodata=0),
            Ramp("", 0, 255, GREY_RAMP),
            relief=True,
        ),
        RasterLayer(
            "hazard",
            "Hazard",
            write_raster(folder / "b.tif", hazard, nodata=np.nan),
            Ramp("Hazard index", 0, 1, HAZARD_RAMP),
            visible=True,
        ),
        RasterLayer(
            "classes",
            "Classes",
            write_raster(folder / "c.tif", np.where(cols < 40, 1, 5).astype("uint8"), nodata=0),
            classes,
        ),
    ]


def first_analysis(folder):
    rasters, vectors = ground(folder), [slides(), lines(), towers()]
    table = vectors[-1].features
    listing = Listing(
        "Towers to look at", table, {"rank": "Rank", "id": "Tower", "risk": "Risk (MW)"}
    )
    amounts = np.arange(len(AWKWARD), dtype=float)
    bars = Bars(
        "By name", "$ per km$", AWKWARD, [Series("a", amounts, low=amounts / 2, high=amounts + 1)]
    )
    waves = [
        Series(name, np.sin(np.arange(9) / 2 + shift)) for shift, name in enumerate(AWKWARD[:3])
    ]
    curves = Curves("Along the line", "Tower", "Hazard", waves, {AWKWARD[-1]: 0.5}, markers=True)
    return AnalysisResult(
        "first",
        "First analysis",
        ["Look at T-top first.", *AWKWARD],
        top=[listing],
        summary={"auc": np.float32(0.5), "missing": np.nan, "weights": np.array([1.0, np.inf])},
        tables={"towers": table},
        documents={"model": {"weight": 0.1 + 0.2}},
        rasters=rasters,
        vectors=vectors,
        report=[
            Heading("Evidence"),
            Paragraph("Synthetic data.", caution=True),
            Figure("Two charts.", [bars, curves]),
            Figure("A map.", [MapView("Where", rasters[:2], vectors)], columns=1),
        ],
    )


def second_analysis():
    passing = Animation(
        "Storm",
        "storm_lines",
        ["0 h", "1 h", AWKWARD[0]],
        np.array([(10.2, 60.25), (10.5, 60.25), (10.8, 60.25)]),
        {AWKWARD[0]: np.full(3, 2000.0)},
        np.array([[1, 1], [20, 1], [20, 20]]),
        replace(STEPS, title="Wind (m/s)"),
    )
    return AnalysisResult(
        "second",
        "Second analysis",
        ["It passes."],
        vectors=[lines("storm_lines")],
        animations=[passing],
    )


def whole_study(folder):
    return StudyResult(
        AWKWARD[1],
        [first_analysis(folder), second_analysis()],
        warnings=["A doubt."],
        assumptions=["A guess."],
        understood={"towers": {"count": "12"}},
        settings={"seed": 0, "terrain": {"dem": ["a.tif"], "area": None}},
        checksums={"a.tif": "ab" * 32},
        versions={"hazardmap": "0"},
    )


def study_of(**parts):
    return StudyResult("Synthetic", [AnalysisResult("only", "Only", ["Found."], **parts)])


def export(result, folder, workers=1):
    with open_context(workers=workers, cache=False) as context:
        write_outputs(result, folder, context)
    return folder


def chequers(folder, crs, corner_lonlat, cell, side=4):
    """A red and green board, with places just inside each cell's corners and their colours."""
    to_lonlat = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
    left, top = to_lonlat.transform(*corner_lonlat, direction="INVERSE")
    rows, cols = np.mgrid[:side, :side]
    codes = np.where((rows + cols) % 2, 5, 1).astype("uint8")
    fine = codes.repeat(50, axis=0).repeat(50, axis=1)
    placing = Affine(cell / 50, 0, left, 0, -cell / 50, top)
    path = write_raster(folder / "board.tif", fine, crs, placing, nodata=0)
    style = Categories("Board", {1: Swatch("one", GREEN), 5: Swatch("five", RED)})
    inset = np.array([[0.02], [0.98]])
    lon, lat = to_lonlat.transform(
        left + (cols.ravel() + inset) * cell, top - (rows.ravel() + inset) * cell
    )
    places = np.column_stack([lon.ravel(), lat.ravel()]).tolist()
    colours = [RED if code == 5 else GREEN for code in codes.ravel()] * 2
    return RasterLayer("board", "Board", path, style, visible=True), places, colours
