"""The features among the entities of a DXF drawing."""

import re
from dataclasses import replace

import numpy as np
import shapely

from hazardmap.arrays import Flags
from hazardmap.io.files import choose_layer
from hazardmap.io.raw_table import RawTable
from hazardmap.phrases import counted
from hazardmap.runtime.notes import Notes
from hazardmap.schema.base import DataSource

_KEPT = ("Layer", "EntityHandle", "Text", "BlockName")
_LABELS = re.compile("AcDb(M?Text|Dimension|M?Leader|Attribute)")


def drawn_features(raw: RawTable, wanted: str | None, layer: DataSource, notes: Notes) -> RawTable:
    """The entities of one CAD layer, without their labels. A block's attributes become columns."""
    raw = raw.keep(np.array([cell != "true" for cell in raw.stripped("PaperSpace")], dtype=bool))
    names = raw.stripped("Layer")
    if names and (wanted or not re.search(r"(?i)\blayer\b", layer.where or "")):
        name = choose_layer(dict.fromkeys(names), wanted, raw.source, "layer")
        raw = raw.keep(np.array(names) == name)
    extra = _decoration(raw)
    if extra.any() and not extra.all():
        left_out = counted(int(extra.sum()), "label or hatch", "labels or hatches")
        notes.assume(f"{raw.source}: {left_out} left out, as they only adorn other entities.")
        raw = raw.keep(~extra)
    columns = {name: raw.columns[name] for name in _KEPT if name in raw.columns}
    # GDAL gives 'TAG value;TAG value', which is then unpacked like any such cell.
    columns["BlockAttributes"] = [
        re.sub(r"(^|;)([^ ;]+) ", r"\1\2=", cell) for cell in raw.stripped("BlockAttributes")
    ]
    return replace(raw, columns=columns)


def _decoration(raw: RawTable) -> Flags:
    kinds, texts = raw.stripped("SubClasses"), raw.stripped("Text")
    hatches = np.array(["AcDbHatch" in kind for kind in kinds], dtype=bool)
    # Old drawings name no classes.
    pairs = zip(kinds, texts, strict=True)
    labels = np.array([bool(_LABELS.search(kind) if kind else text) for kind, text in pairs], bool)
    if raw.wkb is None or not hatches.any():
        return labels
    shapes = shapely.make_valid(shapely.from_wkb(raw.wkb, on_invalid="fix"))
    outlines = shapes[~hatches & (shapely.get_dimensions(shapes) == 2)]
    inside, _ = shapely.STRtree(outlines).query(shapely.point_on_surface(shapes), "within")
    return labels | (hatches & np.isin(np.arange(len(raw)), inside))
