"""Arithmetic on windows of whole cells, which may reach past a raster's edge."""

from collections.abc import Iterator

from rasterio.windows import Window


def grown(window: Window, cells: int) -> Window:
    """The window with a margin on every side."""
    left, top, width, height = map(int, window.flatten())
    return Window(left - cells, top - cells, width + 2 * cells, height + 2 * cells)


def overlap(first: Window, second: Window) -> Window | None:
    """The cells that are in both."""
    left, top = max(first.col_off, second.col_off), max(first.row_off, second.row_off)
    right = min(first.col_off + first.width, second.col_off + second.width)
    bottom = min(first.row_off + first.height, second.row_off + second.height)
    return Window(left, top, right - left, bottom - top) if right > left and bottom > top else None


def within(part: Window, whole: Window) -> tuple[slice, slice]:
    """Where `part` lies in an array that holds `whole`."""
    top, left = part.row_off - whole.row_off, part.col_off - whole.col_off
    return slice(top, top + part.height), slice(left, left + part.width)


def split(window: Window, side: int) -> Iterator[Window]:
    """Squares that cover the window, row by row; those at the far edges are cut short."""
    right, bottom = window.col_off + window.width, window.row_off + window.height
    for top in range(window.row_off, bottom, side):
        for left in range(window.col_off, right, side):
            yield Window(left, top, min(side, right - left), min(side, bottom - top))
