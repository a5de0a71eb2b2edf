"""The drawings of a sheet: a small picture of the ground, and paths for the page's SVG."""

import math
from collections.abc import Iterable
from typing import Any

import contourpy
import numpy as np
import shapely
from PIL import Image

from hazardmap.app.export.images import data_url
from hazardmap.app.export.outlines import Kind, outlines
from hazardmap.app.export.report.maps import scale_length
from hazardmap.app.export.wording import distance, number
from hazardmap.arrays import Flags, Floats, Geometries
from hazardmap.results.sheets import CloseUp, Profile, Sheet
from hazardmap.results.styles import NOT_ASSESSED_COLOUR, SKY, VERMILION, YELLOW, rgb

_SIDE = 428
_WIDTH, _TALLEST, _LOWEST = 760, 260, 60
_LEFT, _RIGHT, _TOP, _BOTTOM = 56, 24, 22, 22
_INK, _EARTH = "#1d2630", "#6b5b45"
_MOST_CONTOURS = 30
_COMPASS = (
    "north",
    "north-east",
    "east",
    "south-east",
    "south",
    "south-west",
    "west",
    "north-west",
)


def drawn_sheet(sheet: Sheet) -> dict[str, Any]:
    """What the template needs. The classes of the paths are those of `report.css`."""
    view = sheet.close_up
    return {"sheet": sheet, "plan": _plan(view), "profile": _profile(view.profile)}


def _plan(view: CloseUp) -> dict[str, Any]:
    def to_page(metres: Floats) -> Floats:
        return (metres * (1, -1) / view.reach_m + 1) * _SIDE / 2

    def runs(shapes: Geometries, *kinds: Kind) -> list[Floats]:
        drawn = outlines(shapely.transform(shapes, to_page), tolerance=0.3)
        parts = zip(np.split(drawn.xy, np.cumsum(drawn.lengths)), drawn.kinds, strict=False)
        return [points for points, kind in parts if kind in kinds]

    (interval, contours), ends = _contours(view), view.profile.ends
    lines = shapely.clip_by_rect(view.lines, *view.reach_m * np.array([-1.1, -1.1, 1.1, 1.1]))
    paths = {
        "contours": runs(contours, Kind.LINE),
        "scars": runs(view.landslides, Kind.SHELL, Kind.HOLE),
        "tracks": runs(view.landslides, Kind.LINE),
        "spots": runs(view.landslides, Kind.POINT),
        "section": [to_page(np.array([ends[0], (0, 0), ends[1]]))],
        "lines": runs(lines, Kind.LINE),
        "towers": runs(view.towers, Kind.POINT),
    }
    bar_m = scale_length(view.reach_m / 2)
    legend = [
        ("dot", YELLOW, "this site"),
        ("area", SKY, "slopes that drain to it"),
        *[("outline", VERMILION, "landslide")] * bool(paths["scars"] or paths["tracks"]),
        *[("dot", VERMILION, "landslide")] * bool(paths["spots"]),
        *[("curve", _INK, "line and towers")] * bool(paths["lines"]),
        ("curve", _EARTH, f"contours every {distance(interval)}"),
        *[("area", NOT_ASSESSED_COLOUR, "no DEM")] * bool(np.isnan(view.height_m).any()),
    ]
    return {
        "side": _SIDE,
        "image": data_url(_ground(view), "jpeg", quality=85, subsampling=0),
        "paths": [(kind, _path(parts)) for kind, parts in paths.items() if parts],
        "labels": [
            (*xy, name) for xy, name in zip(to_page(0.95 * ends).round(), "AB", strict=True)
        ],
        "scale_percent": round(50 * bar_m / view.reach_m, 2),
        "scale_label": distance(bar_m),
        "legend": legend,
    }


def _ground(view: CloseUp) -> Image.Image:
    """Lit from the north-west. The tint shows even a small share, since flows spread widely."""
    south, east = np.gradient(view.height_m, 2 * view.reach_m / (len(view.height_m) - 1))
    light = (math.sqrt(0.5) + (east + south) / 2) / np.sqrt(1 + east**2 + south**2)
    grey = 0.7 + 0.3 * np.nan_to_num(light, nan=0.7).clip(0, 0.9) / 0.9
    tint = np.sqrt(view.draining.clip(0, 1))[..., None]
    colours = grey[..., None] * (255 + tint * (np.array(rgb(SKY)) - 255))
    colours[np.isnan(view.height_m)] = rgb(NOT_ASSESSED_COLOUR)
    return Image.fromarray(colours.astype(np.uint8))


def _contours(view: CloseUp) -> tuple[float, Geometries]:
    heights = view.height_m[::2, ::2]
    across = np.linspace(-view.reach_m, view.reach_m, len(heights))
    interval, levels = _levels(view.height_m, _MOST_CONTOURS)
    tracer = contourpy.contour_generator(across, -across, heights, line_type="Separate")
    traced: list[Any] = [line for level in levels for line in tracer.lines(level)]
    return interval, np.array([shapely.LineString(line) for line in traced if len(line) > 1], "O")


def _levels(heights: Floats, most: int) -> tuple[float, Floats]:
    """A round interval of a metre or more, and its multiples among the heights."""
    low, high = float(np.nanmin(heights)), float(np.nanmax(heights))
    step = scale_length(max(2.5 * (high - low) / most, 1))
    return step, step * np.arange(math.ceil(low / step), math.floor(high / step) + 1)


def _profile(profile: Profile) -> dict[str, Any]:
    """At one scale both ways, so that its angles are those of the ground."""
    along, heights = profile.distance_m, profile.height_m
    known, top = ~np.isnan(heights), np.nanmax(heights)
    relief, room = max(float(top - np.nanmin(heights)), 1), _WIDTH - _LEFT - _RIGHT
    scale = min(room / float(np.ptp(along)), _TALLEST / relief)
    floor = _TOP + max(relief * scale + 10, _LOWEST)
    x = _LEFT + room / 2 + along * scale
    points = np.column_stack([x, _TOP + (top - heights) * scale])
    ground, bar_m = _pieces(points, known), scale_length(along[-1] / 2)
    levels = _levels(heights, max(int(relief * scale / 20), 1))[1]
    rows = [(_TOP + (top - level) * scale, level) for level in levels]
    paths = {
        "grid": [np.array([(x[0], y), (x[-1], y)]) for y, _ in rows],
        "earth": [np.vstack([(one[0, 0], floor), one, (one[-1, 0], floor)]) for one in ground],
        "ground": ground,
        "slid": _pieces(points, known & profile.in_landslide),
    }
    ticks = bar_m * np.arange(-(along[-1] // bar_m), along[-1] // bar_m + 1)
    labels = [
        *((x[0] - 8, y, f"{number(level, 5)} m", "left") for y, level in rows),
        *((np.interp(at, along, x), floor + 12, distance(abs(at)), "") for at in ticks),
        (x[0] + 6, 9, "A", "end"),
        (x[-1] - 6, 9, "B", "end"),
    ]
    up, down = (_COMPASS[round(math.atan2(*end) / math.tau * 8) % 8] for end in profile.ends)
    slid = " Orange marks where it crosses a landslide." if paths["slid"] else ""
    return {
        "width": _WIDTH,
        "height": round(floor + _BOTTOM),
        "paths": [(kind, _path(parts, 1)) for kind, parts in paths.items() if parts],
        "place": points[len(points) // 2].round(1),
        "labels": [(round(across), round(y), *rest) for across, y, *rest in labels],
        "caption": f"The ground from A ({up}) to B ({down}), at true scale.{slid}",
    }


def _pieces(points: Floats, chosen: Flags) -> list[Floats]:
    """The unbroken runs of the chosen points."""
    edges = np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2)
    return [points[first:end] for first, end in edges]


def _path(runs: Iterable[Floats], decimals: int = 0) -> str:
    """A lone point becomes a step of no length, which a round cap shows as a dot."""
    return "".join(
        "M" + " ".join(f"{value:g}" for value in run.round(decimals).ravel().tolist()) + "h0"
        for run in runs
    )
