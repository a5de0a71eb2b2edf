"""Rasters as coloured pictures in Mercator."""

import base64
import io
from typing import Any

import numpy as np
from affine import Affine
from numpy.typing import NDArray
from PIL import Image
from rasterio.warp import Resampling, reproject

from hazardmap.app.export.mercator import Box, Mercator
from hazardmap.app.export.rasters import RasterPreview
from hazardmap.app.export.symbols import displayed_style
from hazardmap.arrays import Bytes
from hazardmap.io.rasters.gdal import reading
from hazardmap.results.layers import RasterLayer
from hazardmap.results.styles import Categories, Ramp, blend, rgb

_RAMP_SHADES = 64
_PALETTE_COLOURS = 256


def raster_picture(
    layer: RasterLayer, cells: RasterPreview, mercator: Mercator, box: Box, size: tuple[int, int]
) -> Image.Image:
    """The cells over `box`, in an image of this width and height that is clear elsewhere."""
    style, (width, height) = displayed_style(layer), size
    shades, palette = (
        _shade(cells.values, style) if isinstance(style, Ramp) else _paint(cells.values, style)
    )
    warped = np.zeros((height, width), shades.dtype)
    with reading(layer.title):
        reproject(
            shades * cells.valid,
            warped,
            src_transform=cells.placing,
            src_crs=cells.crs,
            dst_transform=Affine(
                box.width / width, 0, box.west, 0, -box.height / height, box.north
            ),
            dst_crs=mercator.crs,
            resampling=Resampling.nearest,  # any other would blend classes
        )
    return _image(warped, palette)


def data_url(image: Image.Image, kind: str, **options: object) -> str:
    """An image as text that a page can hold."""
    encoded = io.BytesIO()
    image.save(encoded, kind, **options)
    return f"data:image/{kind};base64,{base64.b64encode(encoded.getvalue()).decode()}"


def _shade(values: NDArray[Any], ramp: Ramp) -> tuple[NDArray[Any], Bytes]:
    """Each cell's row in a palette, counted from 1."""
    span = ramp.high - ramp.low
    places = np.fmax(values, ramp.low, dtype=np.float32)  # which does away with NaN too
    np.minimum(places, ramp.high, out=places)
    places -= ramp.low
    places *= (_RAMP_SHADES - 1) / span if span > 0 else 0
    return (places + 1.5).astype(np.uint8), blend(ramp.colours, _RAMP_SHADES)


def _paint(values: NDArray[Any], style: Categories) -> tuple[NDArray[Any], Bytes]:
    """As `_shade`. A code that has no swatch stays transparent."""
    swatches = sorted((int(code), rgb(swatch.colour)) for code, swatch in style.swatches.items())
    if not swatches:
        return np.zeros(values.shape, np.uint8), np.empty((0, 3), np.uint8)
    codes = np.array([code for code, _ in swatches])
    palette, rows = np.unique([colour for _, colour in swatches], axis=0, return_inverse=True)
    shades = (rows.ravel() + 1).astype(np.min_scalar_type(len(palette)))
    places = np.searchsorted(codes[:-1], values)
    return shades[places] * (codes[places] == values), palette.astype(np.uint8)


def _image(shades: NDArray[Any], palette: Bytes) -> Image.Image:
    colours = np.zeros((len(palette) + 1, 4), np.uint8)
    colours[1:, :3], colours[1:, 3] = palette, 255
    if len(colours) > _PALETTE_COLOURS:
        return Image.fromarray(colours[shades])
    image = Image.fromarray(shades)
    image.putpalette(colours.tobytes(), "RGBA")
    return image
