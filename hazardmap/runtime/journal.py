"""A file of records that survives being cut short."""

import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from hazardmap.runtime.digest import digest_of


class Journal:
    """JSON values by name, appended as they are found, so that a sweep resumes where it stopped."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def read(self) -> dict[str, Any]:
        """Every whole record. Torn or damaged ones are passed over, to be computed again."""
        records: dict[str, Any] = {}
        with suppress(OSError):
            for line in self._path.read_bytes().splitlines():
                check, _, payload = line.partition(b" ")
                if check == digest_of(payload).encode():
                    records.update(json.loads(payload))
        return records

    def append(self, records: Mapping[str, object]) -> None:
        """Add records. A cache that cannot be written costs time, but never ends a run."""
        payload = json.dumps(records).encode()
        with suppress(OSError):
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with self._path.open("ab", buffering=0) as file:
                # The leading newline parts this record from a torn one before it.
                file.write(b"\n" + digest_of(payload).encode() + b" " + payload)
