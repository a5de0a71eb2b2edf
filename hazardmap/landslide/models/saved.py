"""Write a model as plain JSON, and read it back."""

import json
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hazardmap.errors import InputError, raise_all
from hazardmap.grid.ranking import Thresholds
from hazardmap.io.archives import display_name
from hazardmap.io.files import single_file
from hazardmap.io.text import read_text
from hazardmap.landslide.classes import Factor
from hazardmap.landslide.maps.landform import LANDFORM
from hazardmap.landslide.models.forest import Forest
from hazardmap.landslide.models.model import ClassTable, Model
from hazardmap.landslide.models.schema import FactorEntry, ModelFile
from hazardmap.runtime.context import Context
from hazardmap.schema.base import DataSource
from hazardmap.schema.validation import validate_section

_TREE_KEYS = ("input", "cut", "left", "right", "value")
_MOST_FAULTS = 10


@dataclass(frozen=True)
class SavedModel:
    """A model with what is needed to use it in another study."""

    model: Model
    thresholds: Thresholds | None = None
    asset_thresholds: Thresholds | None = None
    radius_m: float | None = None
    cell_size_m: float | None = None


def model_document(saved: SavedModel) -> dict[str, Any]:
    """The content of `model.json`."""
    model = saved.model
    document = {
        "format": 1,
        "method": model.method,
        "thresholds": saved.thresholds and list(saved.thresholds),
        "asset_thresholds": saved.asset_thresholds and list(saved.asset_thresholds),
        "radius_m": saved.radius_m,
        "cell_size_m": saved.cell_size_m,
        "intercept": model.intercept if model.method == "logistic" else None,
        "factors": {t.factor.name: _factor_entry(t, not model.forest) for t in model.tables},
        "forest": model.forest and _forest_entry(model.forest, model.tables),
    }
    return _without_nulls(document)


def read_model(layer: DataSource, context: Context) -> SavedModel:
    """A checked model file."""
    path = single_file(layer, context, (".json",))
    source = display_name(path, layer.folder)
    return parse_model(read_text(path, layer.encoding, source=source), source)


def parse_model(text: str, source: str) -> SavedModel:
    """The model in a JSON text. Nothing in it is executed."""
    file, faults = validate_section(ModelFile, _parse_json(text, source), Path(source), "")
    raise_all(faults[:_MOST_FAULTS])
    assert file is not None
    names = file.forest.inputs[: len(file.factors)] if file.forest else list(file.factors)
    tables = tuple(_class_table(name, file.factors[name]) for name in names)
    forest = None
    if file.forest:
        forest = Forest.of([[getattr(t, key) for key in _TREE_KEYS] for t in file.forest.trees])
    return SavedModel(
        Model(file.method, tables, file.intercept or 0.0, forest),
        _pair(file.thresholds),
        _pair(file.asset_thresholds),
        file.radius_m,
        file.cell_size_m,
    )


def _parse_json(text: str, source: str) -> object:
    def refuse_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
        for key, count in Counter(key for key, _ in pairs).items():
            if count > 1:
                raise InputError(source, f"The key {key!r} is given twice", "Keep one of them")
        return dict(pairs)

    remedy = "Give the model.json of an earlier run, or mend this one in a text editor"
    try:
        content = json.loads(text, object_pairs_hook=refuse_repeats)
        json.dumps(content, ensure_ascii=False).encode()  # escapes can spell half a character
    except json.JSONDecodeError as error:
        place = f"{source}, line {error.lineno}"
        raise InputError(place, f"This is not JSON: {error.msg}", remedy) from None
    except (RecursionError, ValueError):
        cause = "It is nested too deeply, or holds an impossible number or character"
        raise InputError(source, cause, remedy) from None
    if not isinstance(content, dict) or "factors" not in content:
        raise InputError(source, "This is not a landslide model: it has no `factors`", remedy)
    return content


def _class_table(name: str, entry: FactorEntry) -> ClassTable:
    names = tuple(entry.intensity) if isinstance(entry.intensity, dict) else ()
    factor = Factor(name, entry.kind, tuple(map(float, entry.breaks or ())), names)
    listed = entry.intensity.values() if isinstance(entry.intensity, dict) else entry.intensity
    values = np.array([*listed, entry.unmapped][: factor.count], dtype=np.float64)
    mean = float(np.mean(entry.known())) if entry.other is None else entry.other
    return ClassTable(factor, values, mean, entry.weight or 0.0)


def _factor_entry(table: ClassTable, weighted: bool) -> dict[str, Any]:
    factor = table.factor
    values = [None if np.isnan(value) else value for value in table.intensity.tolist()]
    unmapped = values.pop() if factor.has_gaps else None
    entry = {
        "kind": factor.kind,
        "weight": table.weight if weighted else None,
        "breaks": list(factor.breaks) if factor.ordered else None,
        "intensity": values if factor.ordered else dict(zip(factor.names, values, strict=True)),
        "unmapped": unmapped,
        "other": table.mean,
    }
    return _without_nulls(entry)


def _forest_entry(forest: Forest, tables: tuple[ClassTable, ...]) -> dict[str, Any]:
    sizes = 2 * np.count_nonzero(forest.left, axis=1) + 1
    columns = {key: getattr(forest, key) for key in _TREE_KEYS}
    columns["value"] = forest.value.astype(np.float64).round(7)
    trees = [
        {key: column[tree, :size].tolist() for key, column in columns.items()}
        for tree, size in enumerate(sizes)
    ]
    return {"inputs": [*(table.factor.name for table in tables), *LANDFORM], "trees": trees}


def _pair(values: list[float] | None) -> Thresholds | None:
    return (float(values[0]), float(values[1])) if values else None


def _without_nulls(entry: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in entry.items() if value is not None}
