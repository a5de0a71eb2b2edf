"""Questions about the schema itself, for error messages, `init` and the docs."""

from collections.abc import Iterator, Sequence
from types import NoneType, UnionType
from typing import Annotated, Any, Union, get_args, get_origin

from hazardmap.study.base import Section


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


def _kinds_within(kind: Any, part: str | int) -> Iterator[Any]:
    if is_section(kind) and part in kind.model_fields:
        yield from alternatives(kind.model_fields[part].annotation)
    elif get_origin(kind) in (dict, list):
        yield from alternatives(get_args(kind)[-1])
