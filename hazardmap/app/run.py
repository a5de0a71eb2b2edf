"""Run a whole study from Python."""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hazardmap.errors import InputError

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from pandas import DataFrame


@dataclass(frozen=True)
class Results:
    """What `run` produced.

    Attributes
    ----------
    folder
        Where the results are.
    files
        The path of every file, by its name in the folder, such as `"landslide/hazard.tif"`.
    layers
        The layers of `results.gpkg`, such as `"towers"`, as GeoDataFrames in WGS 84.
    tables
        The CSVs, by name without the ending, such as `"landslide/intensity"`, as DataFrames.
    summary
        The content of `summary.json`. Read its `"warnings"` first.

    Examples
    --------
    >>> import hazardmap as hm
    >>> ice = {"probability": 0.5, "load_loss": 0.1}
    >>> wind = {"probability": 0.2, "load_loss": 0.3}
    >>> study = {"hazards": {"ice": ice, "wind": wind}, "judgements": [[1, 3], ["1/3", 1]]}
    >>> results = hm.run({"multihazard": study}, out="outputs")
    >>> results.files["report.html"].exists()
    True
    >>> results.tables["multihazard/hazards"]["weight"].round(2).tolist()
    [0.75, 0.25]
    """

    folder: Path
    files: Mapping[str, Path] = field(repr=False)
    layers: "Mapping[str, GeoDataFrame]" = field(repr=False)
    tables: "Mapping[str, DataFrame]" = field(repr=False)
    summary: Mapping[str, Any] = field(repr=False)


def run(
    study: str | PathLike[str] | Mapping[str, Any],
    out: str | PathLike[str] = "outputs",
    *,
    only: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    cache: bool = True,
) -> Results:
    """Run a study, and write its results to a folder. Nothing is printed.

    Parameters
    ----------
    study
        The path of a study file, or a dict with the same tables and keys. In a dict, relative
        paths start from the current folder, and an object such as a GeoDataFrame may stand in
        place of a path: `"towers": frame`, or `"towers": {"path": frame, "id": "tag"}`.
    out
        The folder for the results. Those of an earlier run are replaced.
    only
        One analysis to run, such as `"landslide"`, with those that it builds on.
    workers
        How many cores to use; by default all.
    scheduler
        The address of a Dask scheduler, to work on a cluster.
    cache
        Whether to use and keep the costly steps of earlier runs.

    Raises
    ------
    InputError
        For bad input, with all the faults that were found.

    Examples
    --------
    Weigh two hazards by made-up yearly rates of trips:

    >>> import pandas as pd
    >>> import hazardmap as hm
    >>> rates = pd.DataFrame(
    ...     {"year": [2021, 2022, 2023], "ice": [0.1, 0.6, 0.2], "wind": [0.2, 0.3, 0.2]}
    ... )
    >>> hazards = {"ice": {"load_loss": 0.1}, "wind": {"load_loss": 0.3}}
    >>> results = hm.run({"multihazard": {"history": rates, "hazards": hazards}}, out="outputs")
    >>> results.summary["settings"]["multihazard"]["history"]["path"]
    ['the DataFrame in memory']
    """
    from hazardmap.app.pipeline import run_study

    if not isinstance(out, str | PathLike):
        raise InputError("out", f"{out!r} is not a path", "Name a folder for the results")
    folder = Path(os.path.expanduser(out))
    if isinstance(study, str | PathLike):
        study = os.path.expanduser(study)
    finished = run_study(study, folder, only, workers=workers, scheduler=scheduler, cache=cache)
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
