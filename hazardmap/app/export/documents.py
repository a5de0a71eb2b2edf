"""JSON files that a strict parser accepts."""

import json
import math
from collections.abc import Mapping
from datetime import date, time
from pathlib import Path, PurePath
from typing import Any

import pandas as pd

from hazardmap.results.analysis import StudyResult

SUMMARY_FORMAT = 1


def write_summary(result: StudyResult, path: Path) -> None:
    """The run in one object, with one more object in it for each analysis."""
    summary = {
        "format": SUMMARY_FORMAT,
        "name": result.name,
        "warnings": result.warnings,
        "assumptions": result.assumptions,
        **{analysis.name: analysis.summary for analysis in result.analyses},
        "understood": result.understood,
        "settings": result.settings,
        "inputs": [{"path": name, "sha256": sha} for name, sha in sorted(result.checksums.items())],
        "in_memory": result.in_memory,
        "versions": result.versions,
    }
    write_json(summary, path)


def write_json(document: Mapping[str, Any], path: Path) -> None:
    """Numbers keep all their digits, since a saved model must give the same results again."""
    text = _laid_out(plain(document), "") + "\n"
    path.write_bytes(text.encode("utf-8", "backslashreplace"))


def plain(value: Any) -> Any:
    """The same value in JSON's own types, with null for a number that is not finite."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if value is None or value is pd.NA:
        return None
    if isinstance(value, str | int):
        return value
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    if isinstance(value, PurePath):
        return value.as_posix()
    if isinstance(value, date | time):
        return value.isoformat()
    raise TypeError(f"{type(value).__name__} has no form in JSON")


def _laid_out(value: Any, indent: str) -> str:
    """Indented, but with each list of numbers on one line: a forest holds millions of them."""
    inner = indent + "  "
    if isinstance(value, dict) and value:
        lines = (f"{inner}{_flat(key)}: {_laid_out(item, inner)}" for key, item in value.items())
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(value, list) and value and isinstance(value[0], dict | list | str):
        lines = (inner + _laid_out(item, inner) for item in value)
        return "[\n" + ",\n".join(lines) + f"\n{indent}]"
    return _flat(value)


def _flat(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False, allow_nan=False)
