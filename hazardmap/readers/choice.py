"""Choosing one of a file's layers or sheets."""

from collections.abc import Collection

from hazardmap.errors import InputError
from hazardmap.phrases import counted, folded, listed, nearest


def choose_layer(names: Collection[str], wanted: str | None, source: str, noun: str) -> str:
    """The name that is wanted, in any case, or the only one there is."""
    shown = listed((repr(name) for name in names), 20)
    if wanted is None:
        if len(names) == 1:
            return next(iter(names))
        example = f'{{ path = "...", layer = "{next(iter(names))}" }}'
        cause = f"It has {counted(len(names), noun)}: {shown}"
        raise InputError(source, cause, f"Say which with `layer`, as in {example}")
    if wanted in names:
        return wanted
    alike = [name for name in names if folded(name) == folded(wanted)]
    if len(alike) != 1:
        cause = f"It has no {noun} {wanted!r}, only {shown}"
        raise InputError(source, cause, f"Set `layer` to one, such as {nearest(wanted, names)!r}")
    return alike[0]
