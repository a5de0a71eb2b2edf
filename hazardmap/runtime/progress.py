"""Progress of long steps. The library is silent; the command line draws bars."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager


class Progress:
    """Reports nothing. Subclasses show what they are told."""

    def say(self, text: str) -> None:
        """A line about what happens next."""

    @contextmanager
    def step(self, label: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
        """A step of `total` units, or of unknown length. Call the yielded function to advance."""
        yield lambda done: None
