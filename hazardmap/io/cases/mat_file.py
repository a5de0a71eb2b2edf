"""The tables of a MATPOWER `.mat` file, in the format of MATLAB 5 to 7.3.

One wrong byte can crash SciPy's reader or HDF5's, so this module runs them in a process of its own.
"""

import io
import json
import os
import subprocess
import sys
import warnings
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hazardmap.errors import InputError
from hazardmap.io.cases.matpower import FIELDS, Matrix
from hazardmap.io.text import read_bytes
from hazardmap.limits import TEXT_BYTES
from hazardmap.phrases import listed
from hazardmap.runtime.interpreter import NO_WINDOW, find_python

_Cases = dict[str, dict[str, Any]]
"""By struct ('' for loose tables) and field: shape and bytes in hex, or None for no numbers.

The field `bus_name` is a list of texts.
"""

_VERSION_5 = (b"\x00\x01IM", b"\x01\x00MI")
_VERSION_7_3 = (b"\x00\x02IM", b"\x02\x00MI")
_STARTED = b"SciPy is ready:"
_REMEDY = "Save the case again with save('case.mat', 'mpc', '-v7'), or as a .m file"


def read_mat_file(path: Path, source: str) -> dict[str, Matrix]:
    """The fields of the one case in the file: a struct of any name, or loose tables."""
    content = read_bytes(path, source)
    if content[124:128] not in (*_VERSION_5, *_VERSION_7_3):
        raise InputError(source, "This is no MAT-file of version 5 to 7.3", _REMEDY)
    cases = _load_apart(content)
    if cases is None:
        raise InputError(source, "The file is damaged or cut short, or is too large", _REMEDY)
    loose = cases.pop("")
    if len(cases) > 1 and "mpc" not in cases:
        cause = f"The file holds several cases: {listed(cases)}"
        raise InputError(source, cause, "Save one of them alone, or name it mpc")
    fields = cases.get("mpc") or next(iter(cases.values()), loose)
    names = fields.pop("bus_name")
    tables = {name: _matrix(packed, source, name) for name, packed in fields.items()}
    if "bus" in tables:
        tables["bus"] = replace(tables["bus"], row_names=names)
    return tables


def _matrix(packed: tuple[list[int], str] | None, source: str, name: str) -> Matrix:
    if packed is None:
        raise InputError(source, f"{name} is not a full table of real numbers", _REMEDY)
    values = np.frombuffer(bytes.fromhex(packed[1])).reshape(packed[0])
    with np.errstate(invalid="ignore"):  # The product quiets a NaN that would raise warnings.
        return Matrix(values * 1.0, source, name)


def _load_apart(content: bytes) -> _Cases | None:
    """As `_load`, which runs in this process only where no other can be started."""
    if python := find_python():
        path = os.pathsep.join(map(str, sys.path))
        with suppress(OSError):
            child = subprocess.run(
                [python, "-P", "-m", __name__],
                input=content,
                capture_output=True,
                env={**os.environ, "PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "1"},
                creationflags=NO_WINDOW,
                check=False,
            )
            _, started, answer = child.stdout.partition(_STARTED)
            if started:
                return None if child.returncode else json.loads(answer)
    return _load(content)


def _load(content: bytes) -> _Cases | None:
    """Every struct that has a `bus`, and the loose tables. None for a damaged file."""
    try:
        with warnings.catch_warnings(action="ignore"):
            structs = (
                _from_hdf5(content)
                if content[124:128] in _VERSION_7_3
                else _from_version_5(content)
            )
            return {
                name: {field: _packed(fields[field]) for field in FIELDS if field in fields}
                | {"bus_name": _texts(fields.get("bus_name"))}
                for name, fields in structs.items()
            }
    except Exception:  # Damage comes out as errors of every kind.
        return None


def _from_version_5(content: bytes) -> dict[str, dict[str, Any]]:
    from scipy.io import loadmat

    variables = loadmat(io.BytesIO(content))
    structs = {
        name: dict(zip(value.dtype.names, value.item(), strict=True))
        for name, value in variables.items()
        if isinstance(value, np.ndarray) and value.size == 1 and "bus" in (value.dtype.names or ())
    }
    return {**structs, "": variables}


def _from_hdf5(content: bytes) -> dict[str, dict[str, Any]]:
    """Version 7.3 keeps a struct as a group, and each table transposed."""
    import h5py

    def members(group: Any) -> dict[str, Any]:
        # Other kinds of link may lead to other files.
        own = (name for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink))
        return {name: group[name] for name in own}

    def value(node: Any) -> Any:
        if not isinstance(node, h5py.Dataset) or node.external or node.is_virtual:
            return None
        if node.attrs.get("MATLAB_empty"):
            return np.empty((0, 0))
        kind = node.attrs.get("MATLAB_class")
        if kind == b"char":
            return np.array([node[()].astype("<u2").tobytes().decode("utf-16-le", "replace")])
        if kind == b"cell":
            return [value(file[cell]) for cell in node[()].ravel()]
        return node[()].T

    with h5py.File(io.BytesIO(content), "r") as file:
        groups = {
            name: members(own) for name, own in members(file).items() if isinstance(own, h5py.Group)
        }
        structs = {name: own for name, own in groups.items() if "bus" in own} | {"": members(file)}
        return {
            name: {field: value(own[field]) for field in (*FIELDS, "bus_name") if field in own}
            for name, own in structs.items()
        }


def _texts(cells: Any) -> list[str]:
    """Those of a cell array, or the rows of a matrix of characters."""
    rows = cells.ravel() if isinstance(cells, np.ndarray) else cells or ()
    texts = (np.ravel(row) for row in rows)
    return [str(text[0]) if text.dtype.kind == "U" and text.size else "" for text in texts]


def _packed(value: Any) -> tuple[list[int], str] | None:
    if not isinstance(value, np.ndarray) or value.dtype.kind not in "biuf" or value.ndim != 2:
        return None
    with np.errstate(invalid="ignore"):
        return list(value.shape), value.astype(float).tobytes().hex()


def _serve() -> None:
    """Answer for the file on standard input."""
    import scipy.io  # noqa: F401

    if sys.platform != "win32":
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        with suppress(ValueError):  # A damaged size would fill the memory.
            resource.setrlimit(resource.RLIMIT_DATA, (TEXT_BYTES.most, TEXT_BYTES.most))
    print(_STARTED.decode(), flush=True)
    json.dump(_load(sys.stdin.buffer.read()), sys.stdout)


if __name__ == "__main__":
    _serve()
