"""The tables of a MATPOWER `.mat` file, in the format of MATLAB 5 to 7.

SciPy has a reader, but one wrong byte in a file can crash the interpreter there.
"""

import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hazardmap.arrays import Floats
from hazardmap.errors import InputError
from hazardmap.io.cases.matpower import FIELDS, Matrix
from hazardmap.io.text import read_bytes
from hazardmap.limits import TEXT_BYTES
from hazardmap.phrases import listed

_HEADER_BYTES = 128
_BYTE_ORDERS = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}
_NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_NUMBER_TYPES |= {12: "i8", 13: "u8"}
_ARRAY, _COMPRESSED = 14, 15
_STRUCT_CLASS, _NUMERIC_CLASSES, _COMPLEX_FLAG = 2, range(6, 16), 0x800
_REMEDY = "Save the case again with save('case.mat', 'mpc', '-v7'), or as a .m file"


@dataclass(frozen=True)
class _Element:
    kind: int
    data: memoryview
    order: str

    def numbers(self) -> Floats:
        stored = np.frombuffer(self.data, self.order + _NUMBER_TYPES[self.kind])
        with np.errstate(invalid="ignore"):  # The product quiets a NaN that would raise warnings.
            return stored.astype(float) * 1.0

    def parts(self) -> Iterator["_Element"]:
        at = 0
        while at < len(self.data):
            kind, size = struct.unpack_from(f"{self.order}II", self.data, at)
            start, at = at + 8, at + 8 + size + (0 if kind == _COMPRESSED else -size % 8)
            if kind >> 16:  # Up to four bytes share the tag's own eight.
                kind, size, start, at = kind & 0xFFFF, kind >> 16, start - 4, start
            if start + size > len(self.data):
                raise ValueError
            yield _Element(kind, self.data[start : start + size], self.order)


def read_mat_file(path: Path, source: str) -> dict[str, Matrix]:
    """The fields of the one case in the file: a struct of any name, or loose tables."""
    content = memoryview(read_bytes(path, source))
    order = _BYTE_ORDERS.get(bytes(content[_HEADER_BYTES - 4 : _HEADER_BYTES]))
    if order is None:
        raise InputError(source, "This is no MAT-file of version 5 to 7 (7.3 is not read)", _REMEDY)
    try:
        arrays = _case(
            dict(_variables(_Element(0, content[_HEADER_BYTES:], order), source)), source
        )
        return {name: _matrix(arrays[name], source, name) for name in FIELDS if name in arrays}
    except (ValueError, LookupError, OverflowError, struct.error, zlib.error):
        raise InputError(source, "The file is damaged or cut short", _REMEDY) from None


def _variables(file: _Element, source: str) -> Iterator[tuple[str, _Element]]:
    unpacked = 0
    for element in file.parts():
        if element.kind == _COMPRESSED:
            inflater = zlib.decompressobj()
            data = inflater.decompress(element.data, TEXT_BYTES.most + 1 - unpacked)
            unpacked += len(data)
            TEXT_BYTES.enforce(unpacked, source, "Save the case alone")
            (element,) = _Element(0, memoryview(data), file.order).parts()
        if element.kind == _ARRAY and element.data:
            yield _name(list(element.parts())[2].data), element


def _case(variables: dict[str, _Element], source: str) -> dict[str, _Element]:
    structs = {name: _fields(array) for name, array in variables.items()}
    cases = {name: fields for name, fields in structs.items() if "bus" in fields}
    if len(cases) > 1 and "mpc" not in cases:
        cause = f"The file holds several cases: {listed(cases)}"
        raise InputError(source, cause, "Save one of them alone, or name it mpc")
    return cases.get("mpc") or next(iter(cases.values()), variables)


def _fields(array: _Element) -> dict[str, _Element]:
    """The fields of a single struct; none for anything else."""
    flags, shape, _, *rest = array.parts()
    if int(flags.numbers()[0]) & 0xFF != _STRUCT_CLASS or (shape.numbers() != 1).any():
        return {}
    width, names = int(rest[0].numbers()[0]), rest[1].data
    labels = (_name(names[at : at + width]) for at in range(0, len(names), max(width, 1)))
    return dict(zip(labels, rest[2:], strict=True))


def _matrix(array: _Element, source: str, name: str) -> Matrix:
    if not array.data:
        return Matrix(np.empty((0, 0)), source, name)
    flags, shape, _, *rest = array.parts()
    kind = int(flags.numbers()[0])
    if kind & 0xFF not in _NUMERIC_CLASSES or kind & _COMPLEX_FLAG:
        raise InputError(source, f"{name} is not a full table of real numbers", _REMEDY)
    rows, columns = map(int, shape.numbers())
    return Matrix(rest[0].numbers().reshape(columns, rows).T, source, name)


def _name(data: memoryview) -> str:
    return bytes(data).partition(b"\0")[0].decode("latin-1")
