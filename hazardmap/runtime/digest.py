"""Digests of files, arrays, settings and our own code, for cache keys."""

import dataclasses
import sys
from collections.abc import Mapping, Set
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import xxhash

_PACKAGES = (
    "hazardmap",
    "casadi",
    "geopandas",
    "highspy",
    "matplotlib",
    "numba",
    "numpy",
    "pandas",
    "piqp",
    "pyogrio",
    "pyproj",
    "rasterio",
    "scikit-learn",
    "scipy",
    "shapely",
)


def versions() -> dict[str, str]:
    """Of hazardmap, the libraries that compute and draw, and Python."""
    python = "{}.{}".format(*sys.version_info)
    return {**{name: version(name) for name in _PACKAGES}, "python": python}


def file_digest(path: Path) -> str:
    """A fast digest of a file's content."""
    digest = xxhash.xxh3_128()
    with path.open("rb") as file:
        while chunk := file.read(1 << 20):
            digest.update(chunk)
    return digest.hexdigest()


def digest_of(*parts: object) -> str:
    """A digest of plain values, arrays, dataclasses and containers of them.

    A `Path` stands for the content of its file. Other types are refused, since their `repr`
    might leave out what changed.
    """
    digest = xxhash.xxh3_128()
    _feed(digest, parts)
    return digest.hexdigest()


@cache
def code_digest() -> str:
    """Changes whenever hazardmap's source or a library does, so no result outlives its code."""
    return digest_of(versions(), *sorted(Path(__file__).parents[1].rglob("*.py")))


def _feed(digest: xxhash.xxh3_128, part: Any) -> None:
    if part is None or isinstance(part, bool | int | float | str):
        digest.update(f"{part!a};".encode())
    elif isinstance(part, bytes):
        digest.update(b"b%d:" % len(part))
        digest.update(part)
    elif isinstance(part, Path):
        _feed(digest, file_digest(part))
    elif isinstance(part, list | tuple):
        digest.update(b"[%d:" % len(part))
        for item in part:
            _feed(digest, item)
    elif isinstance(part, Mapping):
        _feed(digest, list(part.items()))
    elif isinstance(part, Set):
        _feed(digest, sorted(part))
    elif dataclasses.is_dataclass(part):
        _feed(digest, {field.name: getattr(part, field.name) for field in dataclasses.fields(part)})
    elif hasattr(part, "dtype") and hasattr(part, "tobytes"):
        content = part.tolist() if part.dtype.hasobject else part.tobytes()
        _feed(digest, (str(part.dtype), part.shape, content))
    else:
        raise TypeError(f"{type(part).__name__} cannot be part of a cache key")
