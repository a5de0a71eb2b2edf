"""The building blocks of the study file's schema."""

from collections.abc import Callable, Collection, Iterator
from datetime import date, time
from os import PathLike, fspath
from pathlib import Path
from typing import Any, Self
from uuid import uuid4

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    PrivateAttr,
    ValidationInfo,
    field_validator,
    model_validator,
)

from hazardmap.addresses import is_database, split_passwords, without_passwords
from hazardmap.errors import InputError
from hazardmap.phrases import listed


class Section(BaseModel):
    """A table of the study file. Give each key a `description`: users read it."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True
    )

    _where: str = PrivateAttr("")
    _key: str = PrivateAttr("")

    @property
    def key(self) -> str:
        """This table's dotted name in the study file, such as `grid.lines`."""
        return self._key

    def source(self, key: str = "") -> str:
        """Where this table or one of its keys stands, for the start of an error message."""
        dotted = ".".join(part for part in (self._key, key) if part)
        return ", ".join(part for part in (self._where, dotted) if part)

    def locate(self, where: str, key: str = "") -> None:
        """Tell this table, and all within it, where it stands."""
        self._where, self._key = where, key
        for dotted, section in self._within():
            section.locate(where, dotted)

    def in_memory(self) -> dict[str, str]:
        """The type of each object that stands in place of files in this table, by its key."""
        return {key: kind for _, one in self._within() for key, kind in one.in_memory().items()}

    def _within(self) -> "Iterator[tuple[str, Section]]":
        for name, value in self:
            yield from _sections(value, f"{self._key}.{name}" if self._key else name)


class AnalysisSection(Section):
    """The table of one analysis."""

    def needs(self, tables: Collection[str]) -> tuple[str, ...]:
        """The analyses whose results this one builds on, in a study that has these tables."""
        return ()

    def why_not_built_on(self) -> str | None:
        """Why no other analysis can build on this one, if none can."""
        return None


class _InMemory(str):
    """Stands in `path` for the caller's object, and carries it through dumps and copies."""

    data: Any
    token: str

    @classmethod
    def holding(cls, data: object) -> Self:
        name = cls(f"the {type(data).__name__} in memory")
        name.data, name.token = data, uuid4().hex
        return name

    def __repr__(self) -> str:
        return f"<{self} {self.token}>"  # so that two objects never share a digest

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _InMemory) and other.data is self.data

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = str.__hash__

    def __deepcopy__(self, memo: object) -> Self:
        return self


class _Masked(str):
    """Stands in `path` for an address with a password, which thus reaches no message or result."""

    passwords: dict[str, str]

    @classmethod
    def of(cls, path: str) -> str:
        """The path itself, if it holds no password."""
        if isinstance(path, _InMemory | _Masked) or not ("://" in path or is_database(path)):
            return path
        text, passwords = split_passwords(path)
        masked = cls(text)
        masked.passwords = passwords
        return masked if passwords else path


class DataSource(Section):
    """Files, a table in a database or an object in memory, and how to read them."""

    path: list[str] = Field(
        min_length=1,
        description="A file, a glob, a folder or a list of them; or a PostGIS database",
    )
    layer: str | None = Field(
        None, description="The layer, sheet or table, where there are several"
    )
    crs: str | None = Field(None, description="The CRS, such as 'EPSG:32643', if the file has none")
    encoding: str | None = Field(None, description="The text encoding, such as 'cp1252' or 'gbk'")
    where: str | None = Field(None, description="An SQL condition on rows, as in a QGIS filter")
    x: str | None = Field(None, description="The column of longitudes or eastings")
    y: str | None = Field(None, description="The column of latitudes or northings")
    id: str | None = Field(None, description="The column that names each feature")
    field: str | None = Field(None, description="The column of classes or values")
    band: int | None = Field(None, ge=1, description="The raster band, from 1")

    _folder: Path = PrivateAttr(default_factory=Path)

    @classmethod
    def of(cls, *paths: str | PathLike[str], **options: Any) -> Self:
        """Files that are named outside a study file, such as on the command line."""
        names = [fspath(path) for path in paths]
        for name in names:
            if not name.strip() or min(name) < " ":
                cause = "This file name is empty, or holds a control character"
                raise InputError(without_passwords(repr(name)), cause, "Give the file's path")
        return cls(path=names, **options)

    @property
    def folder(self) -> Path:
        """What relative paths start from."""
        return self._folder

    @property
    def data(self) -> Any:
        """The object that Python gave in place of files, if any. `path` then only names it."""
        return self.path[0].data if isinstance(self.path[0], _InMemory) else None

    @property
    def is_database(self) -> bool:
        """Whether `path` is the address of a PostgreSQL database."""
        return any(map(is_database, self.path))

    def passwords(self) -> dict[str, str]:
        """What is masked in the address, by libpq's keyword."""
        return getattr(_Masked.of(self.path[0]), "passwords", {})

    @property
    def label(self) -> str:
        """For messages: the paths as written, or the key and the kind of object."""
        names = listed(map(without_passwords, self.path))
        return f"{self.key} ({names})" if self.data is not None and self.key else names

    def in_memory(self) -> dict[str, str]:
        return {} if self.data is None else {self.key: type(self.data).__name__}

    @model_validator(mode="wrap")
    @classmethod
    def _from_short_form(cls, value: Any, validate: Callable[[object], Self]) -> Self:
        if isinstance(value, DataSource):
            return validate(value)
        if type(value) is not dict:  # a pandapower network is a kind of dict
            is_source = isinstance(value, str | list | PathLike) or _is_data(value)
            value = {"path": value} if is_source else value
        path = value.get("path") if type(value) is dict else None
        if _is_data(path):
            path = [_InMemory.holding(path)]
        if not (isinstance(path, list) and path and isinstance(path[0], _InMemory)):
            return validate(value)
        source = validate({**value, "path": path})
        source.path[0] = path[0]  # Validation made plain text of it.
        return source

    @field_validator("path", mode="before")
    @classmethod
    def _as_list(cls, value: object) -> object:
        paths = [value] if isinstance(value, str | PathLike) else value
        if not isinstance(paths, list):
            return paths
        if any(map(_is_data, paths)):
            raise ValueError("A list can hold only paths. Join the objects into one, and give that")
        return [fspath(path) if isinstance(path, PathLike) else path for path in paths]

    @field_validator("path", mode="wrap")
    @classmethod
    def _masked(cls, value: Any, validate: Callable[[object], list[str]]) -> list[str]:
        given = value if isinstance(value, list) else [value]
        pairs = zip(given, validate(value), strict=True)
        return [old if isinstance(old, _Masked) else _Masked.of(new) for old, new in pairs]

    @field_validator("path")
    @classmethod
    def _no_escapes(cls, paths: list[str]) -> list[str]:
        for path in paths:
            if not path.strip():
                raise ValueError("A path is empty")
            if any(character < " " for character in path):
                raise ValueError(
                    f"The path {path!r} holds a control character, because a backslash between "
                    "double quotes starts an escape. Put the path in single quotes"
                )
        return paths

    @field_validator("crs", mode="before")
    @classmethod
    def _epsg_number(cls, value: object) -> object:
        return f"EPSG:{value}" if type(value) is int else value

    @model_validator(mode="after")
    def _remember_folder(self, info: ValidationInfo) -> Self:
        if info.context:
            self._folder = info.context["folder"]
        return self


def as_recorded(value: Any) -> Any:
    """Keys that no schema has checked, as results may show them: with no object or password."""
    if type(value) is dict:
        return {key: as_recorded(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(as_recorded, value))
    if _is_data(value):
        return str(_InMemory.holding(value))
    return str(_Masked.of(value)) if isinstance(value, str) else value


def objects_in(value: Any, key: str) -> Iterator[tuple[str, str]]:
    """The key and the type of each object among keys that no schema has checked."""
    if type(value) is dict:
        for name, item in value.items():
            yield from objects_in(item, key if name == "path" else f"{key}.{name}")
    elif isinstance(value, list):
        for number, item in enumerate(value, 1):
            yield from objects_in(item, f"{key}[{number}]")
    elif _is_data(value):
        yield key, type(value).__name__


def _is_data(value: object) -> bool:
    """Whether this is an object such as a GeoDataFrame: no path, and nothing that TOML can hold."""
    is_plain = isinstance(value, str | int | float | PathLike | date | time)
    return not is_plain and type(value).__module__ != "builtins"


def _sections(value: object, key: str) -> Iterator[tuple[str, Section]]:
    if isinstance(value, Section):
        yield key, value
    elif isinstance(value, dict):
        for name, item in value.items():
            yield from _sections(item, f"{key}.{name}")
    elif isinstance(value, list) and not {*map(type, value)} <= {int, float}:
        for number, item in enumerate(value, 1):
            yield from _sections(item, f"{key}[{number}]")
