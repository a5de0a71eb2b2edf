"""Small pieces of wording that messages share, and the ways in which names are compared."""

import math
import re
from collections.abc import Collection, Iterable
from difflib import SequenceMatcher, get_close_matches


def counted(number: int, noun: str, plural: str | None = None) -> str:
    """A number with its noun: '1 tower', '1,200 towers', '2 buses'."""
    plural = plural or noun + ("es" if noun.endswith(("s", "ch")) else "s")
    return f"{number:,} {noun if number == 1 else plural}"


def listed(items: Iterable[object], most: int = 5) -> str:
    """The first few items, and how many more there are."""
    # The brackets keep an id that is itself a list, such as that of a merged site, in one piece.
    names = [f"[{name}]" if "; " in name else name for name in map(str, items)]
    shown = ", ".join(names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def these(items: Collection[object], noun: str) -> str:
    """How many there are, and the first few: '2 branches (7, 9)'."""
    return f"{counted(len(items), noun)} ({listed(items)})"


def with_and(items: Iterable[str]) -> str:
    """Such as 'a, b and c'."""
    *first, last = items
    return f"{', '.join(first)} and {last}" if first else last


def amount(value: float, digits: int = 3) -> str:
    """So many significant digits and all before the point, never as a power of ten: '0.0123'."""
    if not math.isfinite(value):
        return "unknown"
    decimals = max(digits - 1 - math.floor(math.log10(abs(value) or 1)), 0)
    text = f"{value + 0.0:,.{decimals}f}"  # adding 0 turns -0 into 0
    return text.rstrip("0").rstrip(".") if decimals else text


def roughly(value: float) -> str:
    """Three significant digits and no more, for an estimate: '16,600,000'."""
    return amount(float(f"{value:.3g}"))


def megawatts(value: float) -> str:
    """Such as '12.35 MW'."""
    return f"{amount(value, 4)} MW"


def nearest(word: str, choices: Iterable[str]) -> str | None:
    """The choice that `word` most resembles, whatever the case."""
    by_folded = {choice.casefold(): choice for choice in choices}
    matches = get_close_matches(word[:200].casefold(), by_folded, n=1, cutoff=0)
    return by_folded[matches[0]] if matches else None


def is_alike(word: str, other: str) -> bool:
    """Whether one could be a slip for the other."""
    return SequenceMatcher(None, word[:200].casefold(), other.casefold()).ratio() >= 0.6


def folded(name: str) -> str:
    """Names that differ only in case or outer spaces are the same."""
    return name.strip().casefold()


def header_key(name: str) -> str:
    """Headers that differ only in case, spaces, hyphens and underscores are the same."""
    return re.sub(r"[\s_-]+", "", name).casefold()
