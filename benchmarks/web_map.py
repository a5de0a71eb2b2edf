"""The size of `map.html`, and the time until it answers, with very many synthetic towers."""

import shutil
import time
from collections.abc import Iterator
from pathlib import Path

import geopandas as gpd
import numpy as np
import rasterio
import shapely
from affine import Affine
from playwright.sync_api import Browser, sync_playwright

from benchmarks.measure import WORK, Row, run_function
from hazardmap.app.export.layer_tree import arrange
from hazardmap.app.export.webmap.page import write_map
from hazardmap.results.analysis import AnalysisResult, StudyResult
from hazardmap.results.layers import RasterLayer, VectorLayer
from hazardmap.results.styles import GREY_RAMP, HAZARD_RAMP, Graded, Ramp

MOST_MB, MOST_SECONDS = 25, 5
TOWERS_PER_LINE, SPAN_DEG, SIDE_DEG, SIDE_CELLS = 50, 0.0035, 6, 2048
OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]


def measure() -> Iterator[Row]:
    folder = WORK / "web_map"
    folder.mkdir(parents=True, exist_ok=True)
    rasters = _rasters(folder)
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=OFFLINE)
        for count in (100_000, 500_000):
            yield _measure(browser, rasters, count, folder / f"map-{count}.html")


def _measure(browser: Browser, rasters: list[RasterLayer], count: int, path: Path) -> Row:
    lines, towers = _assets(count)
    analysis = AnalysisResult(
        "synthetic", "Synthetic", [], rasters=rasters, vectors=[lines, towers]
    )
    atlas = arrange(StudyResult("Synthetic towers", [analysis]))
    writing = run_function(lambda: write_map(atlas, path))
    wanted = towers.features.loc[towers.features["rank"] == 50_000, "id"].item()

    page = browser.new_page(viewport={"width": 1600, "height": 900}, offline=True)
    start = time.perf_counter()
    page.goto(path.as_uri())
    page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
    shown = int(page.text_content("#count").split()[0].replace(",", ""))
    page.fill("#search", wanted)
    page.press("#search", "Enter")
    assert page.text_content(".popup h2") == wanted
    seconds, megabytes = time.perf_counter() - start, path.stat().st_size / 1e6
    assert shown == count or f"only {shown:,} of {count:,}" in page.text_content("#omissions")
    page.close()
    return Row(
        f"Web map of {count:,} towers and 4 rasters: open, draw, find a tower",
        f"{megabytes:.1f} MB, {seconds:.1f} s",
        f"{MOST_MB} MB" + f", {MOST_SECONDS} s" * (count <= 100_000),
        megabytes < MOST_MB and (seconds < MOST_SECONDS or count > 100_000),
        f"{shown:,} towers on the map; written in {writing:.1f} s",
    )


def _rasters(folder: Path) -> list[RasterLayer]:
    """Noisier than real ground, which makes them harder to compress."""
    wave = np.sin(np.arange(SIDE_CELLS) / 90)
    noise = np.random.default_rng(0).normal(0, 0.08, (SIDE_CELLS, SIDE_CELLS))
    cell, path = SIDE_DEG / SIDE_CELLS, folder / "ground.tif"
    layout = {"width": SIDE_CELLS, "height": SIDE_CELLS, "count": 1, "dtype": "float32"}
    placing = {"crs": "EPSG:4326", "transform": Affine(cell, 0, 48, 0, -cell, 32 + SIDE_DEG)}
    with rasterio.open(path, "w", "COG", **layout, **placing) as file:
        file.write(0.4 + 0.3 * np.outer(wave, wave) + noise, 1)
    return [
        RasterLayer("relief", "Relief", path, Ramp("", 0, 1, GREY_RAMP), relief=True),
        *(
            RasterLayer(name, name, path, Ramp(name, 0, 1, HAZARD_RAMP), visible=name == "Hazard")
            for name in ("Slope", "Classes", "Hazard")
        ),
    ]


def _assets(count: int) -> tuple[VectorLayer, VectorLayer]:
    random, line_count = np.random.default_rng(0), count // TOWERS_PER_LINE
    turns = random.normal(0, 0.1, (line_count, TOWERS_PER_LINE))
    headings = random.uniform(0, 2 * np.pi, (line_count, 1)) + turns.cumsum(axis=1)
    spans = SPAN_DEG * np.stack([np.cos(headings), np.sin(headings)], axis=-1)
    starts = random.uniform(0, SIDE_DEG, (line_count, 1, 2)) + np.array([48, 32])
    routes = starts + spans.cumsum(axis=1)
    lines = _ranked("Line", shapely.linestrings(routes), random)
    return lines, _ranked("Tower", shapely.points(routes.reshape(-1, 2)), random)


def _ranked(noun: str, geometries: np.ndarray, random: np.random.Generator) -> VectorLayer:
    count = len(geometries)
    hazard, lost = random.random(count), random.lognormal(2, 1.5, count)
    risk = np.where(hazard > 0.3, hazard * lost, 0)
    columns = {
        "rank": np.argsort(np.argsort(-risk)) + 1,
        "id": [f"{noun}-{row:07}" for row in range(count)],
        "line": [f"Line-{row // TOWERS_PER_LINE:07}" for row in range(count)],
        "hazard": hazard,
        "hazard_class": np.array(["safe", "medium", "hazardous"])[np.digitize(hazard, [0.3, 0.5])],
        "coverage": random.random(count),
        "curtailed_mw": lost,
        "risk": risk,
        "status": np.where(risk > 0, "ok", "safe"),
    }
    table = gpd.GeoDataFrame(columns, geometry=geometries, crs="EPSG:4326")
    popup = {name: name for name in columns}
    return VectorLayer(noun, f"{noun}s", table, Graded("Risk", "risk"), popup, "hazard_class")
