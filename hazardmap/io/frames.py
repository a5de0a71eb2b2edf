"""A GeoDataFrame, GeoSeries or DataFrame as raw rows, so that it meets the checks of a file."""

from typing import Any

import numpy as np
import pandas as pd
import shapely

from hazardmap.errors import InputError
from hazardmap.io.numbers import StoredNumber
from hazardmap.io.raw_table import Cells, RawTable, number_text
from hazardmap.phrases import listed
from hazardmap.schema.base import DataSource


def read_frame(source: DataSource, spatial: bool) -> RawTable:
    """A copy of the rows of `source.data`; `spatial` asks for geometries too."""
    frame = _as_frame(source, spatial)
    columns, repeated = _attributes(frame)
    shapes = _geometry_column(frame, source.label) if spatial else None
    by_label = frame.index.is_unique
    return RawTable(
        source.label,
        "index label" if by_label else "position",
        frame.index.to_numpy(copy=True) if by_label else np.arange(len(frame)),
        columns,
        repeated=repeated,
        # Through WKB, since preparing a geometry would change the caller's own.
        wkb=None if shapes is None else shapely.to_wkb(np.asarray(shapes.array)),
        crs=shapes.array.crs.to_wkt() if shapes is not None and shapes.array.crs else None,
    )


def _as_frame(source: DataSource, spatial: bool) -> pd.DataFrame:
    data = source.data
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, pd.Series) and (_holds_shapes(data) or not spatial):
        return data.to_frame()
    if spatial:
        remedy = "Give a GeoDataFrame with a CRS, a DataFrame with coordinates, or a file's path"
        raise InputError(source.label, "It cannot be read as features", remedy)
    remedy = "Give a pandas DataFrame, or a file's path"
    raise InputError(source.label, "It cannot be read as a table", remedy)


def _holds_shapes(column: "pd.Series[Any]") -> bool:
    return column.dtype.name == "geometry"


def _geometry_column(frame: pd.DataFrame, label: str) -> Any:
    """The active geometry column, or the only one. None leaves it to columns of coordinates."""
    found = [column for _, column in frame.items() if _holds_shapes(column)]
    active = getattr(type(frame), "active_geometry_name", None) and frame.active_geometry_name
    found = [column for column in found if column.name == active] or found
    if len(found) > 1:
        cause = f"It has several geometry columns: {listed(str(one.name) for one in found)}"
        raise InputError(label, cause, "Keep one, or choose it with `set_geometry`")
    return found[0] if found else None


def _attributes(frame: pd.DataFrame) -> tuple[dict[str, Cells], frozenset[str]]:
    """The columns by name, and the names that stand over several which differ."""
    columns: dict[str, Cells] = {}
    first: dict[str, pd.Series[Any]] = {}
    repeated = set()
    for key, column in frame.items():
        name = _header(key)
        if _holds_shapes(column):
            continue
        if name not in first:
            first[name], columns[name] = column, _cells(column)
        elif not column.equals(first[name]):
            repeated.add(name)
    for level, key in enumerate(frame.index.names):
        if key is not None and _header(key) not in columns:
            columns[_header(key)] = _cells(pd.Series(frame.index.get_level_values(level)))
    return columns, frozenset(repeated)


def _header(key: object) -> str:
    parts = key if isinstance(key, tuple) else (key,)
    return " ".join(map(str, parts)).strip()


def _cells(column: "pd.Series[Any]") -> Cells:
    """Numbers stay numbers. Whole ones with gaps go as text: a float would round a long id."""
    kind, missing = column.dtype.kind, column.isna().to_numpy()
    if kind == "f":
        exact = getattr(column.dtype, "numpy_dtype", None)
        return column.to_numpy(exact, copy=True, na_value=np.nan)
    if kind in "iu" and not missing.any():
        return column.to_numpy(np.dtype(f"{kind}8"), copy=True)
    # `tolist` would turn the whole numbers of a categorical column with gaps into floats.
    values = iter(column[~missing].tolist())
    return ["" if gap else _text(next(values)) for gap in missing.tolist()]


def _text(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if isinstance(value, float | np.floating):
        return StoredNumber(number_text(value))  # type: ignore[arg-type]
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim):
        return ";".join(map(_text, value))
    return "" if isinstance(value, bytes) else str(value)
