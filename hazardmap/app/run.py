"""hazardmap from Python."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from pandas import DataFrame


@dataclass(frozen=True)
class Results:
    """What a run produced."""

    folder: Path
    files: Mapping[str, Path] = field(repr=False)
    """Every file, by its name within the folder, such as `"landslide/hazard.tif"`."""
    layers: "Mapping[str, GeoDataFrame]" = field(repr=False)
    """The layers of `results.gpkg`, in WGS 84, such as `"towers"`."""
    tables: "Mapping[str, DataFrame]" = field(repr=False)
    """The CSVs, by name without the ending, such as `"landslide/intensity"`."""
    summary: Mapping[str, Any] = field(repr=False)
    """The content of `summary.json`, with the warnings."""


def run(
    study: str | PathLike[str] | Mapping[str, Any],
    out: str | PathLike[str] = "outputs",
    *,
    only: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    cache: bool = True,
) -> Results:
    """Run a study file and write its results to the folder `out`.

    The options are those of `hazardmap run`. Nothing is printed, and bad input raises
    `InputError`.
    """
    from hazardmap.app.pipeline import run_study

    finished = run_study(study, Path(out), only, workers=workers, scheduler=scheduler, cache=cache)
    analyses = finished.result.analyses
    return Results(
        folder=finished.folder,
        files=finished.files,
        layers={layer.name: layer.features for one in analyses for layer in one.vectors},
        tables={
            f"{one.name}/{name}": table for one in analyses for name, table in one.tables.items()
        },
        summary=json.loads(finished.files["summary.json"].read_bytes()),
    )
