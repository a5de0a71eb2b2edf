"""What every public call shares: its services, the checks on its arguments, and its warnings."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from hazardmap.errors import raise_all
from hazardmap.runtime.context import Context, open_context
from hazardmap.schema.base import Section
from hazardmap.schema.validation import validate_section

S = TypeVar("S", bound=Section)

_lent: ContextVar[Context | None] = ContextVar("context", default=None)


@contextmanager
def lending(context: Context) -> Iterator[None]:
    """Have the public calls in the block use a command's workers, progress bars and notes."""
    token = _lent.set(context)
    try:
        yield
    finally:
        _lent.reset(token)


@contextmanager
def library_call(seed: int = 0) -> Iterator[Context]:
    """The services of one call. Its input errors are raised together, and its warnings issued."""
    if lent := _lent.get():
        yield lent
        return
    with open_context(seed=seed) as context:
        with context.notes.collecting():
            yield context
        context.notes.raise_errors()
    for text in context.notes.warnings:
        warnings.warn(text, stacklevel=4)  # past contextlib and the public function


def checked(kind: type[S], arguments: Mapping[str, object], key: str = "") -> S:
    """Arguments, checked as the same keys of a study file are. None means left out."""
    given = {name: value for name, value in arguments.items() if value is not None}
    section, errors = validate_section(kind, given, None, key)
    raise_all(errors)
    assert section is not None
    return section
