"""Check one table of the study file, and word what is wrong with it."""

from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from types import GeneratorType
from typing import TYPE_CHECKING, Any, TypeGuard, TypeVar

from pydantic import ValidationError

from hazardmap.addresses import without_passwords
from hazardmap.errors import InputError
from hazardmap.phrases import is_alike, nearest
from hazardmap.schema.base import DataSource, Section
from hazardmap.schema.reference import sections_at

if TYPE_CHECKING:
    from pydantic_core import ErrorDetails

S = TypeVar("S", bound=Section)
KeyPath = tuple[str | int, ...]

_TOML_WORDS = {
    "a valid dictionary": "a table",
    "a valid list": "a list",
    "a valid string": "text in quotes",
    "a valid integer": "a whole number",
    "a valid number": "a number",
    "a valid boolean": "true or false",
}


def validate_section(
    kind: type[S], table: object, study: Path | None, key: str
) -> tuple[S | None, list[InputError]]:
    """The checked table and its faults. `study` is None for a table from Python.

    A table that holds without its faulty settings is returned too, so its files can be checked.
    """
    table = _as_toml(table, kind, ())
    section, faults = _try(kind, table, study)
    errors = [_error(kind, study, key, path, found) for path, found in faults.items()]
    if faults and all(_is_dispensable(kind, path, found) for path, found in faults.items()):
        section, _ = _try(kind, _without(table, list(faults)), study)
    if section is not None:
        section.locate(str(study or ""), key)
    return section, errors


def is_table(value: object) -> TypeGuard[Mapping[Any, Any]]:
    """Whether this holds keys of a study. A network or a dataset is a mapping too, but is data."""
    packages = {base.__module__.partition(".")[0] for base in type(value).__mro__}
    return isinstance(value, Mapping) and not packages & {"pandapower", "xarray"}


def _as_toml(value: Any, kind: type[Section], path: KeyPath) -> Any:
    """New dicts and lists, with what Python writes in its own way as TOML has it. Data stays."""
    if type(value) is list and {*map(type, value)} <= {int, float}:
        return value.copy()  # at once, since a forest has thousands of these
    if is_table(value):
        return {str(key): _as_toml(item, kind, (*path, str(key))) for key, item in value.items()}
    if isinstance(value, list | tuple | range | GeneratorType | map):
        return [_as_toml(item, kind, (*path, at)) for at, item in enumerate(value)]
    if path[-1:] == ("crs",) and hasattr(value, "to_wkt") and hasattr(value, "to_string"):
        return value.to_string()
    if hasattr(value, "tolist") and (getattr(value, "ndim", 0) == 0 or not _takes_data(kind, path)):
        is_time = str(getattr(value, "dtype", "")) == "datetime64[ns]"  # which would be an integer
        return (value.astype("datetime64[us]") if is_time else value).tolist()
    return value


def _takes_data(kind: type[Section], path: KeyPath) -> bool:
    where = path[:-1] if path[-1:] == ("path",) else path
    return any(issubclass(section, DataSource) for section in sections_at(kind, where))


def _try(
    kind: type[S], table: object, study: Path | None
) -> "tuple[S | None, dict[KeyPath, list[ErrorDetails]]]":
    try:
        return kind.model_validate(table, context={"folder": study.parent if study else Path()}), {}
    except ValidationError as error:
        faults = defaultdict(list)
        for fault in error.errors():
            faults[_key_path(table, fault)].append(fault)

    # A key with several allowed forms fails once for each; the deepest fault is the one meant.
    outer = {path[:length] for path in faults for length in range(len(path))}
    return None, {path: found for path, found in faults.items() if path not in outer}


def _key_path(table: Any, fault: "ErrorDetails") -> KeyPath:
    """Pydantic's location, without the names that it gives to the members of a union."""
    path: list[str | int] = []
    for part in fault["loc"]:
        in_list = isinstance(table, list) and isinstance(part, int) and part < len(table)
        if in_list or (isinstance(table, dict) and part in table):
            table = table[part]
            path.append(part)
    return (*path, fault["loc"][-1]) if fault["type"] == "missing" else tuple(path)


def _is_dispensable(kind: type[Section], path: KeyPath, faults: "list[ErrorDetails]") -> bool:
    """Whether leaving a key out hides no file, and so causes no further error."""
    if faults[0]["type"] == "extra_forbidden":
        return True
    is_setting = bool(path) and isinstance(path[-1], str) and not sections_at(kind, path)
    return (
        is_setting and faults[0]["type"] != "missing" and not isinstance(faults[0]["input"], dict)
    )


def _without(table: object, paths: list[KeyPath]) -> object:
    """Take the keys out of a table, which is our own copy."""
    for path in paths:
        parent: Any = table
        for part in path[:-1]:
            parent = parent[part]
        del parent[path[-1]]
    return table


def _error(
    kind: type[Section], study: Path | None, key: str, path: KeyPath, faults: "list[ErrorDetails]"
) -> InputError:
    source = ", ".join(filter(None, (str(study or ""), _dotted(key, path))))
    fields = {
        name: field
        for section in sections_at(kind, path[:-1])
        for name, field in section.model_fields.items()
    }
    field = fields.get(str(path[-1])) if path else None
    meaning = f" ({field.description})" if field and field.description else ""
    fault = next((one for one in faults if one["type"] == "value_error"), faults[0])
    if fault["type"] == "extra_forbidden":
        error, home = unknown_key(source, str(path[-1]), list(fields)), _outer_home(kind, path)
        if home is None:
            return error
        hint = f"There is a key of that name further up, in {_dotted(key, home) or 'the heading'}"
        return InputError(source, error.cause, f"{error.remedy}. {hint}")
    if fault["type"] == "missing":
        return InputError(source, "This key is missing", f"Add it{meaning}")
    if fault["type"] == "value_error":
        cause, _, remedy = str(fault["ctx"]["error"]).rpartition(". ")
        return InputError(source, cause or remedy, remedy if cause else "Correct it")
    expected = " or ".join(dict.fromkeys(map(_expectation, faults)))
    return InputError(
        source, f"{_shown(fault['input'])} does not fit here{meaning}", f"It should {expected}"
    )


def unknown_key(source: str, key: str, known: list[str]) -> InputError:
    """The error for a key that the schema does not have."""
    closest = nearest(key, known) or ""
    hint = (
        f"Did you mean '{closest}'?" if is_alike(key, closest) else f"The nearest is '{closest}'."
    )
    remedy = f"{hint} The keys here are {', '.join(known)}"
    return InputError(source, f"'{key}' is not a known key", remedy if closest else "Remove it")


def _outer_home(kind: type[Section], path: KeyPath) -> KeyPath | None:
    """The nearest table further out that has the last key of `path`."""
    for depth in reversed(range(len(path) - 1)):
        if any(path[-1] in outer.model_fields for outer in sections_at(kind, path[:depth])):
            return path[:depth]
    return None


def _dotted(key: str, path: KeyPath) -> str:
    steps = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in path)
    return (key + steps).lstrip(".")


def _expectation(fault: "ErrorDetails") -> str:
    text = fault["msg"].partition(" should ")[2] or fault["msg"]
    text = text.partition(" or instance of")[0].replace(" after validation", "")
    for pydantic_words, toml_words in _TOML_WORDS.items():
        text = text.replace(pydantic_words, toml_words)
    return text


def _shown(value: object) -> str:
    if hasattr(value, "shape"):
        return f"The {type(value).__name__}"
    text = str(value).lower() if isinstance(value, bool) else without_passwords(repr(value))
    return text if len(text) <= 60 else f"{text[:57]}..."
