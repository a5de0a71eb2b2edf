"""A first pass over GeoJSON, for what GDAL would change, skip or fetch."""

import json
import re
from dataclasses import dataclass, field
from typing import Any

from hazardmap.errors import InputError

_GAP = re.compile(r"[\s\x1e]*")
_GEOMETRY = ("coordinates", "geometries")


@dataclass
class Survey:
    """What a GeoJSON text holds, its geometries aside."""

    source: str
    count: int = 0
    states_crs: bool = False
    exact: dict[str, dict[int, str]] = field(default_factory=dict)
    """By column and row: ids, which GDAL renumbers if they repeat, and integers that it rounds."""

    def read(self, text: str) -> None:
        """Take in one object, or a sequence of them."""
        decoder = json.JSONDecoder(object_pairs_hook=self._object, strict=False)
        end = 0
        try:
            while (gap := _GAP.match(text, end)) and gap.end() < len(text):
                top, end = decoder.raw_decode(text, gap.end())
                for feature in self._features(top):
                    self._add(feature)
        except (ValueError, RecursionError) as error:
            line = f", line {error.lineno}" if isinstance(error, json.JSONDecodeError) else ""
            cause = f"It is not valid JSON: {getattr(error, 'msg', 'a value is too large')}"
            raise InputError(f"{self.source}{line}", cause, "Mend it, or export it again") from None

    def _object(self, pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        for key, value in pairs:
            if type(value) is dict and key.lower() in ("crs", "spatialreference"):
                self.states_crs = True
                kinds = (str(kind) for name, kind in value.items() if name.lower() == "type")
                if any(kind.lower().startswith(("link", "url")) for kind in kinds):
                    remedy = 'Remove its "crs" member, and set `crs` in the study'
                    raise InputError(
                        self.source, "Its CRS is a link, which is not followed", remedy
                    )
        members = dict(pairs)
        if "coordinates" in members:
            members["coordinates"] = None  # Nearly all the memory is here.
        return members

    def _features(self, top: object) -> list[Any]:
        if isinstance(top, dict):
            if isinstance(top.get("features"), list):
                return top["features"]
            if any(key in top for key in ("geometry", *_GEOMETRY)):
                return [top]
        raise InputError(self.source, "This JSON is not GeoJSON", "Export it as GeoJSON or CSV")

    def _add(self, feature: object) -> None:
        if isinstance(feature, dict):
            properties = feature.get("properties")
            properties = properties if isinstance(properties, dict) else {}
            for name, value in {"id": feature.get("id"), **properties}.items():
                if type(value) is int and (name == "id" or abs(value) >= 2**53):
                    self.exact.setdefault(name, {})[self.count] = str(value)
        self.count += 1
