"""What a run finds out about its inputs and has to tell the user."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import ParamSpec, TypeVar

from hazardmap.errors import InputError, ManyInputErrors, raise_all

P = ParamSpec("P")
T = TypeVar("T")


@dataclass
class Notes:
    """Errors, warnings and assumptions, each kept once and in the order found."""

    errors: list[InputError] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    alarms: list[str] = field(default_factory=list)
    """Those of the warnings that undo the results."""
    assumptions: list[str] = field(default_factory=list)
    understood: dict[str, dict[str, str]] = field(default_factory=dict)
    sizes: list[str] = field(default_factory=list)
    input_files: set[Path] = field(default_factory=set)
    input_tables: dict[str, str] = field(default_factory=dict)
    """The SHA-256 of what was read from each table of a database."""
    _error_texts: set[str] = field(default_factory=set, init=False)

    def warn(self, text: str) -> None:
        """Something that may make a result wrong or weaker than it looks."""
        _add_once(self.warnings, text)

    def alarm(self, text: str) -> None:
        """Something that undoes the results. It leads the warnings, and the findings too."""
        if text not in self.alarms:
            self.warnings.insert(len(self.alarms), text)
            self.alarms.append(text)

    def assume(self, text: str) -> None:
        """A choice made where the input was silent."""
        _add_once(self.assumptions, text)

    def describe(self, subject: str, **facts: object) -> None:
        """How an input was understood, for `check` and the summary."""
        known = self.understood.setdefault(subject, {})
        known.update({name.replace("_", " "): str(value) for name, value in facts.items()})

    def size(self, text: str) -> None:
        """One part of the size that a run states before it starts, such as '3,819 landslides'."""
        _add_once(self.sizes, text)

    def record_input(self, path: Path) -> None:
        """A file that was read: it gets a checksum and is never overwritten."""
        self.input_files.add(path.resolve())

    def error(self, error: InputError) -> None:
        """Keep an error for later, so that checking goes on."""
        for one in error.errors if isinstance(error, ManyInputErrors) else (error,):
            if (text := str(one)) not in self._error_texts:
                self._error_texts.add(text)
                self.errors.append(one)

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """Keep an error raised in the block, and carry on after it."""
        try:
            yield
        except InputError as error:
            self.error(error)

    def attempt(self, step: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T | None:
        """The result of `step`, or None with its error kept."""
        with self.collecting():
            return step(*args, **kwargs)
        return None

    def raise_errors(self) -> None:
        """Raise all the errors kept so far, if there are any."""
        raise_all(self.errors)


def _add_once(items: list[T], item: T) -> None:
    if item not in items:
        items.append(item)
