"""Tracks in netCDF: IBTrACS, with a row of times for each storm, or a single series."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hazardmap.arrays import Floats, Indices
from hazardmap.errors import InputError
from hazardmap.io.raw_table import Cells, RawTable
from hazardmap.phrases import folded, listed, nearest
from hazardmap.weather.settings import TrackSource

_LABELS = ("name", "sid", "storm_name", "storm_id", "atcf_id", "usa_atcf_id")
_SINCE = re.compile(
    r"(day|hour|minute|second)s? since (\d+)-(\d+)-(\d+)(?:[ T](\d+):(\d+)(?::[\d.]+)?)?"
    r" ?(?:Z|UTC|\+00:?00)?"
)
_MINUTES_IN = {"day": 1440, "hour": 60, "minute": 1, "second": 1 / 60}
_CALENDARS = ("", "standard", "gregorian", "proleptic_gregorian")
_DEFAULT_FILL = 9e36
_MOST_STORMS = 500
"""With more, the table would take gigabytes only to ask which storm is meant."""


@dataclass(frozen=True)
class _Variable:
    data: Any
    attributes: Mapping[str, Any]

    def said(self, key: str) -> str:
        value = self.attributes.get(key, "")
        return value.decode(errors="replace") if isinstance(value, bytes) else str(value)

    @property
    def is_text(self) -> bool:
        return self.data.dtype.kind in "SO"

    @property
    def shape(self) -> tuple[int, ...]:
        """Without the axis along which a text's letters lie."""
        return tuple(self.data.shape[:-1] if self.data.dtype == "S1" else self.data.shape)

    def read(self, storms: Indices | None = None) -> NDArray[Any]:
        """Bytes, or true numbers with NaN where there are none."""
        stored = np.asarray(self.data[... if storms is None else storms])
        if stored.dtype == "S1":
            return np.ascontiguousarray(stored).view(f"S{stored.shape[-1]}")[..., 0]
        if self.is_text:
            return stored.astype("S")
        marks = [self.attributes.get(key, np.nan) for key in ("_FillValue", "missing_value")]
        void = np.isin(stored, np.hstack(marks)) | (np.abs(stored.astype(float)) > _DEFAULT_FILL)
        scale, offset = self.attributes.get("scale_factor", 1), self.attributes.get("add_offset", 0)
        return np.where(void, np.nan, stored.astype(float) * scale + offset)


def read_netcdf(path: Path, source: str, layer: TrackSource) -> RawTable:
    """A row for each fix, of at least the storm that `layer` names."""
    try:
        with _opened(path) as variables:
            return _table(variables, source, layer)
    except (OSError, ValueError, TypeError, IndexError, KeyError) as error:
        cause = f"This cannot be read as netCDF ({error})"
        raise InputError(source, cause, "If it is cut short, fetch it again") from None


@contextmanager
def _opened(path: Path) -> Iterator[dict[str, _Variable]]:
    with path.open("rb") as file:
        is_classic = file.read(3) == b"CDF"
    if is_classic:
        from scipy.io import netcdf_file

        with netcdf_file(path, mmap=False) as classic:
            yield {
                name: _Variable(one.data, one._attributes)
                for name, one in classic.variables.items()
            }
        return
    import h5py

    with h5py.File(path, "r", locking=False) as modern:
        # Links and virtual or external storage would read other files.
        own = [name for name in modern if type(modern.get(name, getlink=True)) is h5py.HardLink]
        yield {
            name: _Variable(one, one.attrs)
            for name in own
            if isinstance(one := modern[name], h5py.Dataset)
            and not (one.is_virtual or one.external)
            and b"not a netCDF variable" not in one.attrs.get("NAME", b"")
        }


def _table(variables: dict[str, _Variable], source: str, layer: TrackSource) -> RawTable:
    clocks = [name for name, one in variables.items() if " since " in one.said("units")]
    clock = next((name for name in (layer.time, "time", *clocks) if name in clocks), None)
    if clock is None or len(shape := variables[clock].shape) not in (1, 2):
        cause = f"It has no series of times, among the variables {listed(variables, 12)}"
        raise InputError(source, cause, "Give a file of storm tracks, such as IBTrACS")
    storms = _wanted(variables, shape[0], source, layer) if len(shape) == 2 else None
    elapsed = variables[clock].read(storms)
    timed = ~np.isnan(elapsed)
    columns: dict[str, Cells] = {}
    for name, one in variables.items():
        if (values := _at_fixes(one, shape, storms)) is not None:
            cells = np.broadcast_to(values, timed.shape)[timed]
            columns[name] = _texts(cells) if one.is_text else cells
    columns[clock] = columns["iso_time"] = _times(variables[clock], elapsed[timed], source)
    units = {name: variables[name].said("units") for name in columns if name in variables}
    return RawTable(source, "record", np.nonzero(timed)[-1] + 1, columns, units=units)


def _at_fixes(
    variable: _Variable, shape: tuple[int, ...], storms: Indices | None
) -> NDArray[Any] | None:
    if variable.data.dtype.kind not in "SOiuf":
        return None
    if variable.shape == shape:
        return variable.read(storms)
    if variable.shape == shape[:-1]:
        return variable.read(storms)[..., None]
    if variable.shape[:-1] == shape and not variable.is_text:  # A radius for each quadrant.
        return np.fmax.reduce(variable.read(storms), axis=-1)
    return None


def _wanted(
    variables: dict[str, _Variable], count: int, source: str, layer: TrackSource
) -> Indices:
    wanted = np.ones(count, bool)
    if layer.name:
        wanted, known = np.zeros(count, bool), set()
        for name in (*_LABELS, layer.id):
            if name in variables and variables[name].is_text:
                cells = variables[name].read().reshape(count, -1)
                changes = np.column_stack([np.ones(count, bool), cells[:, 1:] != cells[:, :-1]])
                labels = _texts(cells[changes])
                is_named = [folded(label) == folded(layer.name) for label in labels]
                wanted[np.nonzero(changes)[0][is_named]] = True
                known.update(labels)
        if not wanted.any():
            remedy = f"Correct `name`; the nearest is {nearest(layer.name, known)!r}"
            cause = f"No storm is called {layer.name!r}"
            raise InputError(source, cause, remedy if known else "Leave `name` out")
    if wanted.sum() > _MOST_STORMS and layer.year and "season" in variables:
        wanted &= variables["season"].read() == layer.year
    if wanted.sum() > _MOST_STORMS:
        remedy = "Choose one with `name`, which may be an id, and `year`"
        raise InputError(source, f"{wanted.sum():,} storms fit", remedy)
    return np.flatnonzero(wanted)


def _texts(cells: NDArray[Any]) -> list[str]:
    return [cell.decode(errors="replace").strip() for cell in cells.tolist()]


def _times(clock: _Variable, elapsed: Floats, source: str) -> list[str]:
    """To the minute: fractions of a day are not exact."""
    since = _SINCE.fullmatch(clock.said("units").strip())
    if not since or clock.said("calendar").lower() not in _CALENDARS:
        cause = f"Its times are in {clock.said('units')} {clock.said('calendar')}".strip()
        raise InputError(source, cause, "Convert them to UTC on the standard calendar")
    year, month, day, hour, minute = (int(part or 0) for part in since.groups()[1:])
    start = np.datetime64(f"{year:04}-{month:02}-{day:02}T{hour:02}:{minute:02}")
    minutes = np.rint(elapsed * _MINUTES_IN[since[1]]).astype("timedelta64[m]")
    return list(map(str, start + minutes))
