"""The commands and their options. Each imports what it needs, so that `--help` is quick."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from hazardmap import __version__
from hazardmap.app.cli import events, terminal

app = typer.Typer(
    help="Landslide and storm risk for power grids. New here? Try: hazardmap demo",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


class FlowModel(StrEnum):
    ac = "ac"
    dc = "dc"


class HeightUnit(StrEnum):
    m = "m"
    ft = "ft"


class Compression(StrEnum):
    deflate = "deflate"
    lzw = "lzw"
    zstd = "zstd"
    none = "none"


def _option(name: str, metavar: str, meaning: str, **more: Any) -> Any:
    return typer.Option(name, metavar=metavar, help=meaning, **more)


Study = Annotated[Path, typer.Argument(metavar="STUDY", help="The study file.")]
OutFolder = Annotated[Path, _option("--out", "DIR", "The folder for the results.")]
OutFile = Annotated[Path, _option("--out", "FILE", "The file to write.")]
Workers = Annotated[int | None, _option("--workers", "N", "Default: one for each core.", min=1)]
Scheduler = Annotated[str | None, _option("--scheduler", "ADDRESS", "Run on this Dask cluster.")]
NoCache = Annotated[bool, typer.Option("--no-cache", help="Neither read nor fill the cache.")]
Crs = Annotated[str | None, _option("--crs", "CRS", "The CRS of a raster that has none.")]
Band = Annotated[int | None, _option("--band", "N", "The raster's band, from 1.", min=1)]


def _show_version(asked: bool) -> None:
    if asked:
        terminal.show(f"hazardmap {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
    as_events: Annotated[
        bool, typer.Option("--events", help="Report on standard output as lines of JSON.")
    ] = False,
) -> None:
    if as_events:
        events.start()


@app.command()
def demo(
    out: OutFolder = Path("outputs"),
    workers: Workers = None,
    scheduler: Scheduler = None,
    no_cache: NoCache = False,
) -> None:
    """Run the bundled example."""
    from hazardmap.app.cli.example import example_study

    run(example_study(), out, None, workers, scheduler, no_cache)


@app.command()
def init(folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new folder.")]) -> None:
    """Write the example, with a commented study.toml, to start from."""
    from hazardmap.app.cli.example import write_example

    study = write_example(folder)
    terminal.show(f"Wrote the example to {folder}. Edit {study}, or run it as it is:")
    terminal.show(f'  hazardmap run "{study}"')


@app.command()
def fetch(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder to fill.")],
    area: Annotated[
        str, _option("--area", "WEST,SOUTH,EAST,NORTH|LAYER", "A box in degrees, or any layer.")
    ],
    only: Annotated[
        str | None, _option("--only", "NAMES", "Some of dem,landcover,faults,grid.")
    ] = None,
    resolution_m: Annotated[int, _option("--resolution-m", "30|90", "The DEM's cells.")] = 30,
    osm: Annotated[
        Path | None, _option("--osm", "FILE", "Take the grid from this .osm.pbf.")
    ] = None,
    mirror: Annotated[
        str | None, _option("--mirror", "URL", "Ask for https://HOST/PATH as URL/HOST/PATH.")
    ] = None,
    layer: Annotated[str | None, _option("--layer", "NAME", "The area's layer or sheet.")] = None,
    crs: Annotated[str | None, _option("--crs", "CRS", "Of a layer that has none.")] = None,
) -> None:
    """Download open data for an area, and write a study.toml for it."""
    from hazardmap.app.cli.fetch import fetch_and_tell

    keys = {key: value for key, value in (("layer", layer), ("crs", crs)) if value}
    fetch_and_tell(
        folder, {"path": area, **keys} if keys else area, only, resolution_m, osm, mirror
    )


@app.command()
def check(
    study: Study,
    links: Annotated[
        Path | None, _option("--links", "FILE", "Write the lines' links to this new GeoPackage.")
    ] = None,
) -> None:
    """Read every input and list all problems; solve only the intact case."""
    from hazardmap.app.cli.overview import show_check
    from hazardmap.app.pipeline import check as check_study

    show_check(check_study(study, links))


@app.command()
def run(
    study: Study,
    out: OutFolder = Path("outputs"),
    only: Annotated[
        str | None, _option("--only", "NAME", "Run one analysis, and those that it builds on.")
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    no_cache: NoCache = False,
) -> None:
    """Run each analysis that has a table in the study."""
    from hazardmap.app.cli.overview import show_run
    from hazardmap.app.pipeline import run_study

    services = _services(workers, scheduler, no_cache)
    show_run(run_study(study, out, only, **services))


@app.command()
def slope(
    dems: Annotated[list[str], typer.Argument(metavar="DEM...", help="Tiles, globs or folders.")],
    out: OutFile,
    height_unit: Annotated[
        HeightUnit | None, typer.Option(help="Default: what the file says, else metres.")
    ] = None,
    nodata: Annotated[
        list[float] | None, _option("--nodata", "VALUE", "A further value that is not ground.")
    ] = None,
    crs: Crs = None,
    band: Band = None,
    compression: Annotated[
        Compression, typer.Option(help="zstd is quicker, but needs a newer reader.")
    ] = Compression.deflate,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Write slope in degrees as one GeoTIFF."""
    from hazardmap.app.cli.one_file import one_file
    from hazardmap.app.cli.slope import write_slope
    from hazardmap.schema.base import DataSource

    tiles = DataSource.of(*dems, crs=crs, band=band)
    unit: Any = height_unit and height_unit.value
    options = {
        key: f"--{key.replace('_', '-')}" for key in ("crs", "band", "nodata", "height_unit")
    }
    services = _services(workers, scheduler, no_cache=True) | {"compression": compression.value}
    with one_file(out, ".tif", dems, services, options) as (draft, context):
        write_slope(tiles, draft, context, height_unit=unit, nodata=nodata or ())


@app.command()
def sample(
    raster: Annotated[str, typer.Argument(metavar="RASTER", help="Any raster.")],
    assets: Annotated[str, typer.Argument(metavar="ASSETS", help="A layer or a table of points.")],
    out: OutFile,
    radius_m: Annotated[float, _option("--radius-m", "METRES", "Around each asset.", min=0)] = 1000,
    id_column: Annotated[str | None, _option("--id", "COLUMN", "The assets' names.")] = None,
    layer: Annotated[str | None, _option("--layer", "NAME", "The assets' layer or sheet.")] = None,
    x: Annotated[str | None, _option("--x", "COLUMN", "Longitudes or eastings.")] = None,
    y: Annotated[str | None, _option("--y", "COLUMN", "Latitudes or northings.")] = None,
    crs: Annotated[str | None, _option("--crs", "CRS", "Of assets that have none.")] = None,
    raster_crs: Annotated[
        str | None, _option("--raster-crs", "CRS", "Of a raster that has none.")
    ] = None,
    encoding: Annotated[str | None, _option("--encoding", "NAME", "The assets' encoding.")] = None,
    where: Annotated[str | None, _option("--where", "SQL", "A condition on the assets.")] = None,
    band: Band = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Write a raster's mean and coverage within a radius of each asset."""
    from hazardmap.app.cli.one_file import one_file
    from hazardmap.app.cli.sample import write_samples
    from hazardmap.schema.base import DataSource

    values = DataSource.of(raster, crs=raster_crs, band=band)
    points = DataSource.of(
        assets, id=id_column, layer=layer, x=x, y=y, crs=crs, encoding=encoding, where=where
    )
    services = _services(workers, scheduler, no_cache=True)
    options = {key: f"--{key}" for key in ("id", "layer", "x", "y", "encoding", "where", "band")}
    options["crs"] = "--crs (for the raster, --raster-crs)"
    with one_file(out, ".csv", [raster, assets], services, options) as (draft, context):
        write_samples(values, points, draft, radius_m, context)


@app.command()
def curtail(
    case: Annotated[
        str, typer.Argument(metavar="CASE", help="PSS/E, CGMES, UCTE, MATPOWER or pandapower.")
    ],
    out: OutFile,
    outages: Annotated[
        str, _option("--outages", "branches|buses|FILE", "A FILE has the columns kind,id.")
    ] = "branches",
    model: Annotated[FlowModel, typer.Option(help="The power flow model.")] = FlowModel.ac,
    rating: Annotated[
        str | None, _option("--rating", "A|B|C|1-12", "The set of branch ratings; by default A.")
    ] = None,
    boundary: Annotated[
        str | None, _option("--boundary", "FILE", "The boundary set of a CGMES case.")
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    no_cache: NoCache = False,
) -> None:
    """Write the least load that each outage would cut."""
    from hazardmap.app.cli.curtail import write_curtailments
    from hazardmap.app.cli.one_file import one_file
    from hazardmap.schema.base import DataSource

    services = _services(workers, scheduler, no_cache)
    files = [case, boundary] if boundary else [case]
    with one_file(out, ".csv", [*files, outages], services, {"rating": "--rating"}) as (
        draft,
        context,
    ):
        write_curtailments(DataSource.of(*files), outages, model.value, draft, context, rating)


@app.command()
def cache(
    clear: Annotated[bool, typer.Option("--clear", help="Remove all that it holds.")] = False,
) -> None:
    """Show where the cache is and how large, or clear it."""
    from hazardmap.runtime.cache import Cache, default_cache_folder

    store = Cache(default_cache_folder())
    if clear:
        store.clear()
    terminal.show(f"{store.root}: {store.size_bytes() / 1e6:,.0f} MB")


def _services(workers: int | None, scheduler: str | None, no_cache: bool) -> dict[str, Any]:
    progress = events.EventProgress() if events.is_on() else terminal.TerminalProgress()
    return {"workers": workers, "scheduler": scheduler, "cache": not no_cache, "progress": progress}
