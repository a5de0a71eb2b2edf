"""A storm's track and the grid beneath it, made ready to draw."""

import shapely
from geopandas import GeoDataFrame

from hazardmap.grid.tables import geo_table
from hazardmap.raster.geodesy import nearest_turn
from hazardmap.results.layers import VectorLayer
from hazardmap.results.styles import GREEN, Plain
from hazardmap.weather.track import Track


def track_layer(name: str, title: str, storm: str, track: Track, near_lon: float) -> VectorLayer:
    """The track as one line, with its first and last time."""
    start, end = track.labels(track.hours[[0, -1]])
    course = geo_table([track.line(near_lon)], storm=[storm], start=[start], end=[end])
    popup = {"storm": "Storm", "start": "From", "end": "To"}
    return VectorLayer(name, title, course, Plain(GREEN), popup, backdrop=True)


def drawn(table: GeoDataFrame, near_lon: float) -> GeoDataFrame:
    """The rows that have a place. A grid across 180° stays in one piece."""
    table = table[table.geometry.notna()]
    geometries = table.geometry.to_numpy().copy()
    points = shapely.get_coordinates(geometries)
    points[:, 0] = nearest_turn(points[:, 0], near_lon, 360)
    return table.set_geometry(shapely.set_coordinates(geometries, points), crs=table.crs)
