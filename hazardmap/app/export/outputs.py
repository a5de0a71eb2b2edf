"""Every file of a run's output folder."""

import shutil
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from rasterio.errors import NotGeoreferencedWarning

from hazardmap.app.export.csv import write_column_types, write_csv
from hazardmap.app.export.documents import write_json, write_summary
from hazardmap.app.export.geopackage import write_geopackage
from hazardmap.app.export.layer_tree import GEOPACKAGE, LayerTree, arrange, raster_file
from hazardmap.app.export.qgis.project import write_project
from hazardmap.app.export.qgis.styles import raster_style, style_document
from hazardmap.app.export.report.page import report_charts, report_maps, write_report
from hazardmap.results.analysis import AnalysisResult, StudyResult
from hazardmap.runtime.context import Context


def write_outputs(result: StudyResult, folder: Path, context: Context) -> None:
    """Fill `folder`. A study with nothing to draw gets no map, GeoPackage or QGIS project."""
    folder.mkdir(parents=True, exist_ok=True)
    # rasterio mutes this warning about its own scratch rasters in a way that threads undo.
    with warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning):
        _write_all(result, folder, context)


def _write_all(result: StudyResult, folder: Path, context: Context) -> None:
    tree = arrange(result)
    # Threads of our own: the run's workers may be on other machines, and these files are not.
    pool = ThreadPoolExecutor(context.workers.count)
    try:
        charts = pool.submit(report_charts, result, context.cache)
        jobs = [pool.submit(job) for job in _map_jobs(result, tree, folder)] if tree else []
        maps = pool.submit(report_maps, result)
        jobs += [pool.submit(_write_analysis, analysis, folder) for analysis in result.analyses]
        write_summary(result, folder / "summary.json")
        write_report(result, folder / "report.html", charts.result(), maps.result(), bool(tree))
        for job in jobs:
            job.result()
    finally:
        pool.shutdown(cancel_futures=True)


def _map_jobs(result: StudyResult, tree: LayerTree, folder: Path) -> Iterator[Callable[[], None]]:
    from hazardmap.app.export.webmap.page import write_map

    yield partial(write_map, tree, folder / "map.html")
    if layers := [layer for analysis in result.analyses for layer in analysis.vectors]:
        yield partial(write_geopackage, layers, folder / GEOPACKAGE)
    yield partial(write_project, tree, folder / "project.qgz")


def _write_analysis(analysis: AnalysisResult, folder: Path) -> None:
    own = folder / analysis.name
    if analysis.tables or analysis.documents or analysis.rasters:
        own.mkdir(exist_ok=True)
    for stem, table in analysis.tables.items():
        columns = {
            str(name): values for name, values in table.items() if values.dtype.name != "geometry"
        }
        write_csv(own / f"{stem}.csv", columns)
        write_column_types(own / f"{stem}.csv", columns)
    for stem, document in analysis.documents.items():
        write_json(document, own / f"{stem}.json")
    for layer in analysis.rasters:
        # A copy, not a link: editing it in QGIS must not change the cache.
        copy = shutil.copyfile(layer.path, folder / raster_file(analysis.name, layer))
        if Path(f"{layer.path}.aux.xml").exists():  # with a CRS that GeoTIFF cannot hold
            shutil.copyfile(f"{layer.path}.aux.xml", f"{copy}.aux.xml")
        copy.with_suffix(".qml").write_bytes(style_document(raster_style(layer)).encode())
