"""Write a model as plain JSON, and read it back."""

import json
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, get_args

import numpy as np

from hazardmap.errors import InputError, raise_all
from hazardmap.grid.ranking import Thresholds
from hazardmap.io.archives import display_name
from hazardmap.io.files import single_file
from hazardmap.io.text import read_text
from hazardmap.landslide.factors import Factor
from hazardmap.landslide.models.base import ClassTable, Model, method_named
from hazardmap.landslide.models.schema import Calibration, FactorEntry
from hazardmap.landslide.settings import MethodName
from hazardmap.phrases import listed
from hazardmap.runtime.context import Context
from hazardmap.schema.base import DataSource
from hazardmap.schema.validation import validate_section

_MOST_FAULTS = 10


@dataclass(frozen=True)
class SavedModel:
    """A model with what is needed to use it in another study."""

    model: Model
    thresholds: Thresholds | None = None
    asset_thresholds: Thresholds | None = None
    radius_m: float | None = None
    cell_size_m: float | None = None
    flat_is_safe: bool = False
    calibration: Calibration | None = None
    unsound: tuple[str, ...] = ()
    """Why the inventory of its fit could not carry a map, which holds on any ground."""


def model_document(saved: SavedModel) -> dict[str, Any]:
    """The content of `model.json`."""
    model = saved.model
    document = {
        "format": 1,
        "method": model.method.name,
        "unsound": list(saved.unsound) or None,
        "thresholds": saved.thresholds and list(saved.thresholds),
        "asset_thresholds": saved.asset_thresholds and list(saved.asset_thresholds),
        "radius_m": saved.radius_m,
        "cell_size_m": saved.cell_size_m,
        "flat_is_safe": saved.flat_is_safe or None,
        "hit_chance": saved.calibration and saved.calibration.model_dump(),
        "factors": {t.factor.name: _factor_entry(t) for t in model.tables},
        **model.entries(),
    }
    return _without_nulls(document)


def read_model(layer: DataSource, context: Context) -> SavedModel:
    """A checked model file."""
    path = single_file(layer, context, (".json",))
    source = display_name(path, layer.folder)
    return parse_model(read_text(path, layer.encoding, source=source), source)


def parse_model(text: str, source: str) -> SavedModel:
    """The model in a JSON text. Nothing in it is executed."""
    content = _parse_json(text, source)
    name = content.get("method", "regression")
    if name not in get_args(MethodName):
        remedy = f"Write one of {listed(get_args(MethodName))}"
        raise InputError(f"{source}, method", f"{str(name)[:40]!r} is no method", remedy)
    method = method_named(name)
    file, faults = validate_section(method.file, content, Path(source), "")
    raise_all(faults[:_MOST_FAULTS])
    assert file is not None
    assert method.load is not None
    for name, entry in file.factors.items():
        if method.half_event and 0 in (*entry.known(), entry.other):
            cause = f"The factor {name!r} has an intensity of 0, which has no logarithm"
            raise InputError(source, cause, "Use a small positive number")
    tables = tuple(_class_table(name, entry) for name, entry in file.factors.items())
    return SavedModel(
        method.load(method, tables, file),
        _pair(file.thresholds),
        _pair(file.asset_thresholds),
        file.radius_m,
        file.cell_size_m,
        file.flat_is_safe,
        file.hit_chance,
        tuple(file.unsound),
    )


def _parse_json(text: str, source: str) -> dict[str, Any]:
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
    return ClassTable(factor, values, mean, entry.weight)


def _factor_entry(table: ClassTable) -> dict[str, Any]:
    factor = table.factor
    values = [None if np.isnan(value) else value for value in table.intensity.tolist()]
    unmapped = values.pop() if factor.has_gaps else None
    entry = {
        "kind": factor.kind,
        "weight": table.weight,
        "breaks": list(factor.breaks) if factor.ordered else None,
        "intensity": values if factor.ordered else dict(zip(factor.names, values, strict=True)),
        "unmapped": unmapped,
        "other": table.mean,
    }
    return _without_nulls(entry)


def _pair(values: list[float] | None) -> Thresholds | None:
    return (float(values[0]), float(values[1])) if values else None


def _without_nulls(entry: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in entry.items() if value is not None}
