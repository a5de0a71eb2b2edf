"""Loops compiled by numba. Importing this takes half a second, so import it only to use it."""

import inspect
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs

from hazardmap.runtime.folders import made_writable

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile on the first call, keep the result on disk, and run without the GIL."""
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    config: Any = numba.config
    asked = config.CACHE_DIR
    place = _cache_place(asked, Path(inspect.getfile(function)).parent)
    try:
        config.CACHE_DIR = place or ""
        return cast(Function, numba.njit(cache=place is not None, **options)(function))
    except RuntimeError:  # numba finds no source file to date its cache by
        return cast(Function, numba.njit(**options)(function))
    finally:
        config.CACHE_DIR = asked


@cache
def _cache_place(asked: str, source: Path) -> str | None:
    """The first of numba's places that can be written, where "" means beside the source.

    On Windows numba's own search never gets past a folder that is closed to the user.
    """
    if asked and made_writable(Path(asked)):
        return asked
    if made_writable(source / "__pycache__"):
        return ""
    users_own = platformdirs.user_cache_path("numba", appauthor=False)
    return str(users_own) if made_writable(users_own) else None
