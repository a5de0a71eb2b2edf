"""A short way to build XML."""

import re
from xml.etree.ElementTree import Element, indent, tostring

_DOCTYPE = "<!DOCTYPE qgis PUBLIC 'http://mrcc.com/qgis.dtd' 'SYSTEM'>\n"
_OLDEST_QGIS = "3.22.0"
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def node(tag: str, /, *content: Element | str, **attributes: object) -> Element:
    """An element with these children or this text."""
    element = Element(tag, {name: str(value) for name, value in attributes.items()})
    for part in content:
        if isinstance(part, str):
            element.text = part
        else:
            element.append(part)
    return element


def document(*content: Element, **attributes: object) -> str:
    """A whole project or style."""
    root = node("qgis", *content, version=_OLDEST_QGIS, **attributes)
    indent(root)
    return _DOCTYPE + _NOT_XML.sub("\ufffd", tostring(root, encoding="unicode")) + "\n"
