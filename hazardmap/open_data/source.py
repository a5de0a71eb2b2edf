"""What all sources have in common."""

import json
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

import requests

from hazardmap.open_data.area import Area
from hazardmap.open_data.client import Client, PassingError, ServiceError, refuse_page
from hazardmap.runtime.context import Context


@dataclass(frozen=True)
class Job:
    """The fetching of one source. Both folders outlast an interruption."""

    area: Area
    client: Client
    context: Context
    draft: Path
    """Becomes the source's folder once it is complete."""
    downloads: Path


@dataclass(frozen=True)
class Fetched:
    """What a source's folder holds."""

    counts: Mapping[str, int]
    """By noun, such as 'tower'. Empty if the source has nothing for the area."""
    credits: Sequence[str]
    warnings: Sequence[str] = field(default_factory=list)


class Source(Protocol):
    """One kind of open data."""

    name: str
    title: str
    terms: str
    variant: str
    """What else than the area decides the result."""

    def plan(self, job: Job) -> tuple[str, Callable[[], Fetched]]:
        """How much there is to download, in words, and the step that fills `job.draft`."""


def megabytes(kilobytes: int) -> str:
    """Such as '0.4 MB' or '1,200 MB'."""
    return f"{kilobytes / 1000:,.{0 if kilobytes >= 10_000 else 1}f} MB"


def write_whole(path: Path, content: bytes) -> None:
    """A file that has its name only once it is complete."""
    draft = path.with_name(f".{path.name}.part")
    with draft.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)


def json_with(key: str, reply: requests.Response) -> dict[str, Any]:
    """A reply that is a JSON object with a list under this key."""
    refuse_page(reply.content)
    try:
        found = json.loads(reply.content)
    except ValueError:
        raise PassingError("The reply was cut short, or is not JSON.") from None
    if not (isinstance(found, dict) and isinstance(found.get(key), list)):
        raise ServiceError(f"The reply has no {key}.")
    return found
