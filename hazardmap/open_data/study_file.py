"""The study file and the credits for what was fetched."""

import json
import os
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from hazardmap.open_data.area import MARGIN_M, Area
from hazardmap.open_data.source import Fetched, Source
from hazardmap.schema.base import DataSource
from hazardmap.schema.tables import FORMAT

_LANDSLIDE = """\
# With no inventory, the study lists the steep sites to survey. Give your past landslides,
# best as polygons, and it maps the hazard and ranks the assets.
[landslide]
# inventory = "landslides.gpkg"
# surveyed_area = "surveyed.gpkg"   # the ground that was searched for them
method = "auto"\
"""
_LAND_COVER = """\
# Land cover is of 2021. It shows the scars of earlier landslides as bare ground, which flatters
# the model: if yours are from shortly before, delete this table.
[landslide.factors.landcover]
classes = "landcover/*.tif"\
"""
_FAULTS = '[landslide.factors.faults]\ndistance_to = "faults/faults.gpkg"'
_OF_OSM = (
    "From OpenStreetMap, which may lack lines or towers. Voltages are in volts. A line that leaves "
    "the area is judged only by its towers inside it."
)
_CASE = """\
# With a power flow case and the positions of its buses, assets rank by the load that they cut.
# case = "network.m"
# buses = { path = "buses.csv", id = "bus" }\
"""


@dataclass(frozen=True)
class OwnAssets:
    """The user's layer that gave the area."""

    key: str
    layer: DataSource


def study_text(folder: Path, area: Area, held: Mapping[str, Fetched], own: OwnAssets | None) -> str:
    """A study of the sources in `held`, with comments that say what to add."""
    about = (
        f"Open data for {area} (west, south, east, north), with {MARGIN_M / 1000:g} km of "
        "ground around. Paths start from this file's folder. CREDITS.txt has the terms of use."
    )
    warnings = [f"Note: {text}" for fetched in held.values() for text in fetched.warnings]
    credits = [f"  {_quoted(text)}," for fetched in held.values() for text in fetched.credits]
    heading = [f"format = {FORMAT}", f"name = {_quoted(folder.resolve().name)}"]
    if credits:
        heading += ["credits = [   # shown in the report and on the map", *credits, "]"]
    has = {name for name, fetched in held.items() if fetched.counts}
    paragraphs = [
        _comment(about, *warnings),
        "\n".join(heading),
        _terrain("dem" in has),
        _LANDSLIDE,
        *([_LAND_COVER] if "landcover" in has else []),
        *([_FAULTS] if "faults" in has else []),
        _grid(held["grid"].counts if "grid" in has else (), own, folder),
    ]
    return "\n\n".join(paragraphs) + "\n"


def credits_text(sources: Sequence[Source], held: Mapping[str, Fetched]) -> str:
    """Each source's terms, and the notice that it asks for."""
    paragraphs = ["Keep these notices with the data, and with all that you make from them."]
    for source in sources:
        if source.name in held and (credits := held[source.name].credits):
            paragraphs.append("\n".join([f"{source.name}/", source.terms, *credits]))
    return "\n\n".join(paragraphs) + "\n"


def _terrain(has_dem: bool) -> str:
    if not has_dem:
        return '[terrain]\ndem = "dem/*.tif"   # not here yet: fetch it, or name your own'
    return (
        '[terrain]\ndem = "dem/*.tif"   # the top of trees and buildings, not the bare ground\n'
        'height_unit = "m"\nnodata = [0]        # the sea'
    )


def _grid(kinds: Iterable[str], own: OwnAssets | None, folder: Path) -> str:
    lines = [
        f'{kind}s = {{ path = "grid/grid.gpkg", layer = "{kind}s", id = "id" }}' for kind in kinds
    ]
    if own:
        others = ["# Or those of OpenStreetMap:", *(f"# {line}" for line in lines)] if lines else []
        lines = [f"{own.key} = {_layer(own.layer, folder)}   # your layer", *others]
    elif lines:
        lines.insert(0, _comment(_OF_OSM))
    else:
        lines = ['# towers = "towers.gpkg"   # there is no grid yet: name your towers or lines']
    return "\n".join(["[grid]", *lines, _CASE])


def _layer(layer: DataSource, folder: Path) -> str:
    paths = layer.path if layer.is_database else [_from(folder, path) for path in layer.path]
    keys = layer.model_dump(exclude_none=True) | {"path": paths[0] if len(paths) == 1 else paths}
    return f"{{ {', '.join(f'{key} = {_quoted(value)}' for key, value in keys.items())} }}"


def _from(folder: Path, path: str) -> str:
    whole = Path(os.path.expanduser(path)).resolve()
    try:
        return Path(os.path.relpath(whole, folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return whole.as_posix()


def _quoted(value: object) -> str:
    """JSON's strings and lists are TOML's too."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _comment(*paragraphs: str) -> str:
    lines = (line for text in paragraphs for line in textwrap.wrap(text, 96))
    return "\n".join("# " + "".join(filter(str.isprintable, line)) for line in lines)
