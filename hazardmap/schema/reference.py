"""The schema's keys in words: as comments in a new study file, and as tables in the docs."""

import json
import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic.fields import FieldInfo

from hazardmap.schema.base import DataSource, Section

_TYPE_WORDS = {str: "text", int: "whole number", float: "number", bool: "true or false"}


def alternatives(annotation: Any) -> Iterator[Any]:
    """The types that a key may have, without None and without their constraints."""
    origin = get_origin(annotation)
    if origin is Annotated:
        yield from alternatives(get_args(annotation)[0])
    elif origin in (Union, UnionType):
        for member in get_args(annotation):
            yield from alternatives(member)
    elif annotation is not NoneType:
        yield annotation


def is_section(kind: Any) -> bool:
    """Whether a type is a table with keys of its own."""
    return get_origin(kind) is None and isinstance(kind, type) and issubclass(kind, Section)


def sections_at(root: type[Section], path: Sequence[str | int]) -> list[type[Section]]:
    """The kinds of table that may stand at `path` below `root`."""
    kinds: list[Any] = [root]
    for part in path:
        kinds = [inner for kind in kinds for inner in _kinds_within(kind, part)]
    return [kind for kind in kinds if is_section(kind)]


def with_other_keys(study: str, schemas: Mapping[str, type[Section]]) -> str:
    """A study file in which each table ends with the keys that it leaves out, as comments."""
    given = tomllib.loads(study)
    paragraphs = []
    for paragraph in study.rstrip("\n").split("\n\n"):
        header = re.search(r"^\[([\w.]+)\]", paragraph, re.MULTILINE)
        path = header[1].split(".") if header else []
        # Named tables, such as factors, are alike: the example's own show their keys.
        if len(path) == 1:
            fields = schemas[path[0]].model_fields
            unused = [name for name in fields if name not in given[path[0]]]
            paragraph = "\n".join([paragraph, *(_comment(name, fields[name]) for name in unused)])
        paragraphs.append(paragraph)
    return "\n\n".join(paragraphs) + "\n"


def key_table(section: type[Section]) -> str:
    """A Markdown table of a section's keys, with those of the tables within it."""
    rows = ["| Key | Value | Default | Meaning |", "|---|---|---|---|"]
    for key, field in _all_keys(section, "", {}):
        kinds = " or ".join(dict.fromkeys(map(_in_words, alternatives(field.annotation))))
        default = "required" if field.is_required() else (_default(field) or "")
        shown = default if default in ("", "required") else f"`{default}`"
        rows.append(f"| `{key}` | {kinds} | {shown} | {field.description or ''} |")
    return "\n".join(rows)


def _kinds_within(kind: Any, part: str | int) -> Iterator[Any]:
    if is_section(kind) and part in kind.model_fields:
        yield from alternatives(kind.model_fields[part].annotation)
    elif get_origin(kind) in (dict, list):
        yield from alternatives(get_args(kind)[-1])


def _comment(name: str, field: FieldInfo) -> str:
    literals = [kind for kind in alternatives(field.annotation) if get_origin(kind) is Literal]
    choices = [json.dumps(choice) for kind in literals for choice in get_args(kind)]
    setting = f"# {name} = {_default(field) or '...'}"
    return f"{setting:<27} # {field.description}" + (f" ({', '.join(choices)})" if choices else "")


def _default(field: FieldInfo) -> str | None:
    value = field.get_default(call_default_factory=True)
    if value is None or isinstance(value, dict | Section):
        return None
    return json.dumps(value, default=str).removesuffix(".0")


def _all_keys(
    section: type[Section], prefix: str, inherited: Mapping[str, FieldInfo]
) -> Iterator[tuple[str, FieldInfo]]:
    for name, field in section.model_fields.items():
        if name in inherited:
            continue
        yield prefix + name, field
        for inner_prefix, inner in _inner_sections(field.annotation, prefix + name):
            if issubclass(section, inner):  # it repeats the keys around it
                continue
            common = DataSource.model_fields if issubclass(inner, DataSource) else {}
            yield from _all_keys(inner, inner_prefix, common)


def _inner_sections(annotation: Any, key: str) -> Iterator[tuple[str, type[Section]]]:
    for kind in alternatives(annotation):
        if is_section(kind):
            yield f"{key}.", kind
        elif get_origin(kind) in (dict, list):
            step = ".NAME" if get_origin(kind) is dict else "[]"
            yield from _inner_sections(get_args(kind)[-1], key + step)


def _in_words(kind: Any) -> str:
    origin = get_origin(kind)
    if origin is Literal:
        return ", ".join(f"`{json.dumps(choice)}`" for choice in get_args(kind))
    if origin in (list, tuple):
        return "list"
    if origin is dict or is_section(kind):
        return "layer" if origin is None and issubclass(kind, DataSource) else "table"
    return _TYPE_WORDS.get(kind, getattr(kind, "__name__", "value"))
