"""The bundled example."""

import shutil
import tomllib
from pathlib import Path

from hazardmap.app.study import TABLES, schema_of
from hazardmap.errors import InputError
from hazardmap.schema.reference import with_other_keys

_PACKAGE = Path(__file__).parents[2]


def example_study() -> Path:
    """The wheel has the example inside the package; a checkout has it at its root."""
    in_wheel = _PACKAGE / "example" / "study.toml"
    return in_wheel if in_wheel.exists() else _PACKAGE.parent / "study.toml"


def write_example(folder: Path) -> Path:
    """Copy the example into `folder`, replacing nothing, and return its study file."""
    study = example_study()
    data = [path for part in ("rasters", "vectors") for path in (study.parent / part).iterdir()]
    copies = {path: folder / path.relative_to(study.parent) for path in (study, *data)}
    for copy in copies.values():
        if copy.exists():
            raise InputError(copy, "This file is there already", "Name a new or empty folder")
    text = study.read_text(encoding="utf-8")
    schemas = {name: schema_of(name) for name in TABLES if name in tomllib.loads(text)}
    try:
        for path in data:
            copies[path].parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, copies[path])
        copies[study].write_text(with_other_keys(text, schemas), encoding="utf-8")
    except OSError as error:
        raise InputError(
            folder, f"The example cannot be written here ({error.strerror})", "Name another folder"
        ) from None
    return copies[study]
