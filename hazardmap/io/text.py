"""Bytes to text."""

import codecs
import re
from pathlib import Path

from hazardmap import limits
from hazardmap.errors import InputError
from hazardmap.io.archives import display_name
from hazardmap.io.code_pages import likely_code_pages
from hazardmap.runtime.notes import Notes

UNDECODED = re.compile("[\udc80-\udcff]")
"""What stands in lenient text for a byte whose meaning is unknown."""

# UTF-32 goes first, since its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_USUAL_CODE_PAGES = ("cp1252", "cp1251", "gbk", "cp932")


def read_bytes(path: Path, source: str | Path, first: int | None = None) -> bytes:
    """A file's content, or only its `first` bytes."""
    try:
        if first is None:
            limits.TEXT_BYTES.enforce(path.stat().st_size, source, "Keep only the part you need")
        with path.open("rb") as file:
            return file.read(first)
    except OSError as error:
        raise unreadable(source, error) from None


def unreadable(source: str | Path, error: Exception) -> InputError:
    """The error for a file that the system does not hand over."""
    cause = f"It cannot be read: {getattr(error, 'strerror', None) or error}"
    remedy = "Check the path and its permissions, and close any program that has the file open"
    return InputError(source, cause, remedy)


def read_text(
    path: Path,
    encoding: str | None = None,
    *,
    source: str | None = None,
    lenient: bool = False,
    notes: Notes | None = None,
) -> str:
    """A file's text, with no byte-order mark and with plain line ends.

    A code page is detected only where there are `notes` to report it in.
    With `lenient`, bytes of an unknown code page stay in the text as `UNDECODED`, so that they
    matter only if that part of the file is used.
    """
    source = source or display_name(path)
    content = read_bytes(path, source)
    text = decode(content, _marked_encoding(content) or encoding, source, notes)
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        raise InputError(source, "This is not a text file", "Check its format and its suffix")
    if not lenient and not text.isascii() and (unknown := UNDECODED.search(text)):
        number = text.count("\n", 0, unknown.start())
        raise encoding_error(f"{source}, line {number + 1}", text.split("\n")[number], text)
    return text


def decode(content: bytes, encoding: str | None, source: str, notes: Notes | None = None) -> str:
    """Lenient text. Where the encoding is neither given nor clear, only ASCII is trusted."""
    if encoding is None:
        try:
            return content.decode()
        except UnicodeDecodeError:
            encoding = (notes and _detected(content, source, notes)) or "ascii"
    try:
        return content.decode(encoding, "surrogateescape")
    except UnicodeError:
        remedy = "Set `encoding` to the one that the file has, or save it again as UTF-8"
        raise InputError(source, f"The text is not valid {encoding}", remedy) from None
    except (LookupError, ValueError):
        remedy = "Set `encoding` to a name such as 'utf-8', 'cp1252' or 'gbk'"
        raise InputError(source, f"The encoding {encoding!r} is unknown", remedy) from None


def encoding_error(source: str, text: str, whole: str) -> InputError:
    """The error for `UNDECODED` bytes in a part of a `whole` text, with how they might read."""
    unknown = UNDECODED.search(text)
    start = max(0, unknown.start() - 12) if unknown else 0
    content = text[start : start + 30].encode(errors="surrogateescape")
    likely = likely_code_pages(whole.encode(errors="surrogateescape"))
    names = likely[:4] if len(likely) > 1 else list(dict.fromkeys([*likely, *_USUAL_CODE_PAGES]))
    if not UNDECODED.search(text.encode(errors="surrogateescape").decode(errors="surrogateescape")):
        names = ["utf-8", *names[:3]]  # The fault is elsewhere in the file.
    readings = ", ".join(f"{content.decode(name, 'replace')!r} in {name}" for name in names)
    return InputError(
        source,
        f"The text's encoding is not known: it would be {readings}",
        f"Save it as UTF-8, or set a layer's `encoding` to the right one, such as {names[0]!r}",
    )


def _detected(content: bytes, source: str, notes: Notes) -> str | None:
    """The code page, if only one fits. None does where some lines are UTF-8."""
    likely = likely_code_pages(content)
    if len(likely) != 1:
        return None
    (name,) = likely
    lines = [line for line in re.split(rb"[\0\r\n]", content) if not line.isascii()]
    readings = (line.decode(errors="surrogateescape") for line in lines)
    in_utf8 = [text for text in readings if not UNDECODED.search(text)]
    if len(lines[0].decode(name, "replace")) < len(lines[0]):
        # An East Asian sign often passes for an accented letter in UTF-8, but seldom for its like.
        in_utf8 = [text for text in in_utf8 if max(text) > "\u3000"][len(lines) // 50 :]
    if in_utf8:
        return None
    example = re.search(r"\w{0,20}[^\0-\x7f]\w{0,20}", lines[0].decode(name, "replace"))
    notes.assume(
        f"{source}: the text is read as {name}, as in {example[0] if example else ''!r}. "
        "If that is misspelt, set `encoding`."
    )
    return name


def _marked_encoding(content: bytes) -> str | None:
    for mark, name in _MARKS:
        if content.startswith(mark):
            return name
    # Unmarked UTF-16 has a zero in every other byte of its Latin letters and digits.
    even, odd = content[:2000:2].count(0), content[1:2000:2].count(0)
    if max(even, odd) > min(len(content), 2000) / 8 and min(even, odd) < max(even, odd) / 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
