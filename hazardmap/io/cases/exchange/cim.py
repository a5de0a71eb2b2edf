"""The objects of CIM/XML files, for the few properties that powerio does not pass on."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from xml.etree import ElementTree

_RDF = "{http://www.w3.org/1999/02/22-rdf-syntax-ns#}"


class CimObject(dict[str, str]):
    """Properties by their name without its class, such as `ratedU`. One that is missing is ''."""

    kind = ""
    id = ""

    def __missing__(self, key: str) -> str:
        return ""

    def number(self, key: str, default: float = 0.0) -> float:
        """A property as a finite number."""
        try:
            value = float(self[key])
        except ValueError:
            return default
        return value if math.isfinite(value) else default


class Cim:
    """The objects of all profiles, joined by their ids. Give only files that powerio has taken:
    it refuses any with a DTD, so no entity is expanded here.
    """

    def __init__(self, documents: Iterable[bytes]) -> None:
        self._objects: dict[str, CimObject] = defaultdict(CimObject)
        for document in documents:
            for element in ElementTree.fromstring(document):
                self._add(element)
        self._by_kind: dict[str, list[CimObject]] = defaultdict(list)
        for own in self._objects.values():
            self._by_kind[own.kind].append(own)

    def __getitem__(self, key: str) -> CimObject:
        return self._objects.get(key) or CimObject()

    def of_kind(self, *kinds: str) -> Iterator[CimObject]:
        """The objects of these classes."""
        for kind in kinds:
            yield from self._by_kind.get(kind, ())

    def grouped(
        self, kind: str, key: str, order: str = "sequenceNumber"
    ) -> dict[str, list[CimObject]]:
        """The objects of a class by what their `key` refers to."""
        groups: dict[str, list[CimObject]] = defaultdict(list)
        for own in sorted(self.of_kind(kind), key=lambda own: own.number(order)):
            groups[own[key]].append(own)
        return groups

    def _add(self, element: ElementTree.Element) -> None:
        defined = element.get(f"{_RDF}ID")
        key = _plain_id(defined or element.get(f"{_RDF}about", ""))
        own = self._objects[key]
        own.id = key
        if defined or not own.kind:  # Other profiles may name a class above the object's own.
            own.kind = element.tag.rpartition("}")[2]
        for child in element:
            target = child.get(f"{_RDF}resource")
            value = _plain_id(target) if target else (child.text or "").strip()
            own[child.tag.rpartition(".")[2]] = value


def _plain_id(text: str) -> str:
    return text.removeprefix("urn:uuid:").rpartition("#")[2].removeprefix("_")
