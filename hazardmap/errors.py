"""The errors that hazardmap raises on purpose."""

from collections.abc import Callable, Iterable, Sequence
from os import PathLike
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_MOST_SHOWN = 100


class HazardmapError(Exception):
    """A failure that has a message for the user and needs no traceback.

    Catch it to handle all of them: bad input, a worker that died, a cluster that was lost.

    Examples
    --------
    >>> import hazardmap as hm
    >>> try:
    ...     hm.run({"seed": 1})
    ... except hm.HazardmapError as error:
    ...     print(error)  # doctest: +ELLIPSIS
    study: The study asks for no analysis. Add one of [landslide], ...
    """


class InputError(HazardmapError):
    """Bad input: where it is, what is wrong with it, and how to mend it.

    Where several faults are found at once, the message lists them all and the attributes
    describe the first.

    Parameters
    ----------
    source
        The file or the key, with the row where there is one.
    cause
        What is wrong.
    remedy
        What to do about it.

    Examples
    --------
    >>> import hazardmap as hm
    >>> try:
    ...     hm.run(42)
    ... except hm.InputError as error:
    ...     print(error.source, error.cause, error.remedy, sep="\\n")
    study
    A study cannot be of the type int
    Give the path of a study file, or a dict of its tables
    """

    def __init__(self, source: str | PathLike[str], cause: str, remedy: str) -> None:
        super().__init__(str(source), cause, remedy)
        self.source = str(source)
        self.cause = cause
        self.remedy = remedy

    def __str__(self) -> str:
        return f"{self.source}: {_full_stop(self.cause)} {_full_stop(self.remedy)}"


class ManyInputErrors(InputError):
    """Several faults found in one pass, so that the user can mend them all at once."""

    def __init__(self, errors: Sequence[InputError]) -> None:
        super().__init__(errors[0].source, errors[0].cause, errors[0].remedy)
        self.args = (tuple(errors),)
        self.errors = tuple(errors)

    def __str__(self) -> str:
        shown = self.errors[:_MOST_SHOWN]
        lines = [f"  {number}. {error}" for number, error in enumerate(shown, 1)]
        first = f", of which the first {len(shown)}" if len(shown) < len(self.errors) else ""
        return "\n".join([f"{len(self.errors):,} problems in the input{first}:", *lines])


def raise_all(errors: Sequence[InputError]) -> None:
    """Raise whatever is in `errors` as one error."""
    if len(errors) > 1:
        raise ManyInputErrors(errors)
    if errors:
        raise errors[0]


def try_each(
    step: Callable[[Item], Result], items: Iterable[Item], most_errors: int | None = None
) -> list[Result]:
    """The result of `step` for each item, or else the faults of all the items as one error."""
    results = []
    errors: list[InputError] = []
    for item in items:
        try:
            results.append(step(item))
        except InputError as error:
            errors += error.errors if isinstance(error, ManyInputErrors) else [error]
    raise_all(errors[:most_errors])
    return results


def _full_stop(text: str) -> str:
    return text if text.endswith((".", "?", "!")) else f"{text}."
