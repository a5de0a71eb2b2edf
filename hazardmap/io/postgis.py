"""A table or view of PostgreSQL, with or without PostGIS.

No text of the user's becomes SQL: the table is looked up in the catalogue, and `where` is applied
afterwards, as on a file.
"""

import hashlib
import json
import os
import re
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np
import psycopg
from psycopg.conninfo import conninfo_to_dict
from psycopg.sql import SQL, Composable, Identifier

from hazardmap import limits
from hazardmap.addresses import without_passwords
from hazardmap.errors import InputError
from hazardmap.io.files import choose_layer
from hazardmap.io.raw_table import Cells, RawTable
from hazardmap.phrases import folded, listed
from hazardmap.runtime.notes import Notes
from hazardmap.schema.base import DataSource

Connection = psycopg.Connection[Any]

_CONNECT_S = 5
_SETTINGS = (
    "SET LOCAL DateStyle = ISO; SET LOCAL extra_float_digits = 3; SET LOCAL lock_timeout = '20s'"
)
_TABLES = """
    SELECT n.nspname, c.relname, c.oid
    FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace
    WHERE c.relkind IN ('r', 'v', 'm', 'p', 'f') AND n.nspname !~ '^(pg_|information_schema$)'
      AND NOT EXISTS (SELECT FROM pg_catalog.pg_depend WHERE objid = c.oid AND deptype = 'e')
    ORDER BY 1, 2"""
_COLUMNS = """
    SELECT a.attname, t.typname, n.nspname, EXISTS (SELECT FROM pg_catalog.pg_index
        WHERE indrelid = a.attrelid AND indisprimary AND a.attnum = ANY (indkey))
    FROM pg_catalog.pg_attribute a JOIN pg_catalog.pg_type d ON d.oid = a.atttypid
      JOIN pg_catalog.pg_type t ON t.oid = COALESCE(NULLIF(d.typbasetype, 0), d.oid)
      JOIN pg_catalog.pg_namespace n ON n.oid = t.typnamespace
    WHERE a.attrelid = %s AND a.attnum > 0 AND NOT a.attisdropped ORDER BY a.attnum"""
_SHAPES = ("geometry", "geography")


class _Column(NamedTuple):
    name: str
    kind: str
    home: str
    """The schema of its type, which for a geometry is that of PostGIS."""
    is_key: bool


def read_postgis(layer: DataSource, notes: Notes, spatial: bool) -> RawTable:
    """The rows of the table that `layer` names; `spatial` asks for geometries too."""
    if len(layer.path) > 1:
        raise InputError(layer.label, "A database cannot be one of several paths", "Give it alone")
    with closing(_connect(layer)) as connection:
        connection.read_only = True
        try:
            connection.execute(_SETTINGS)
            return _read(connection, layer, notes, spatial)
        except psycopg.Error as error:
            cause = f"The database does not give the table: {_reason(error, layer)}"
            remedy = "Check that your role may select from it, and that reading changes nothing"
            raise InputError(layer.label, cause, remedy) from None


def _connect(layer: DataSource) -> Connection:
    address = re.sub(r"(?i)^\s*PG:", "", without_passwords(layer.path[0]))
    address = re.sub(r"(?i)^\s*postgres(ql)?(\+\w+)?://", "postgresql://", address)
    usual = {"connect_timeout": os.environ.get("PGCONNECT_TIMEOUT", _CONNECT_S)}
    ours = {"client_encoding": "utf8", "fallback_application_name": "hazardmap"}
    try:
        options: dict[str, Any] = usual | conninfo_to_dict(address) | layer.passwords() | ours
        return psycopg.connect(**options, prepare_threshold=None)
    except (psycopg.Error, UnicodeError) as error:
        reason = _reason(error, layer)
    if re.search("password|authentication|role", reason):
        remedy = "Check the user and the password, which is best kept in .pgpass or PGPASSWORD"
    else:
        remedy = "Check the address or the service, and that the server runs and is within reach"
    # Outside the handler, since psycopg's error holds the connection and its password.
    raise InputError(layer.label, f"There is no connection to the database: {reason}", remedy)


def _reason(error: Exception, layer: DataSource) -> str:
    text = without_passwords(str(error).strip().partition("\n")[0])
    for password in filter(None, layer.passwords().values()):
        text = text.replace(password, "***")
    return text.removeprefix("connection failed: ")[:300]


def _read(connection: Connection, layer: DataSource, notes: Notes, spatial: bool) -> RawTable:
    tables = {f"{row[0]}.{row[1]}": row for row in connection.execute(_TABLES)}
    name, wanted_shape = _choose_table(list(tables), layer)
    source, (*names, number) = f"{layer.label}, table {name}", tables[name]
    columns = [_Column(*row) for row in connection.execute(_COLUMNS, [number])]
    plain = [column for column in columns if column.kind not in (*_SHAPES, "bytea", "raster")]
    shape = _choose_shape(columns, wanted_shape, name, source) if spatial else None
    rows = _rows(connection, Identifier(*names), plain, shape, source)
    notes.input_tables[source] = _checksum([column.name for column in plain], rows)
    cells: dict[str, Cells] = {
        column.name: _cells([row[at] or "" for row in rows], column.kind)
        for at, column in enumerate(plain)
    }
    wkb = crs = None
    if shape:
        wkb = np.array([row[-1] and bytes.fromhex(row[-1]) for row in rows], dtype=object)
        crs = _crs(connection, shape, {row[-2] for row in rows if row[-1]}, source)
    return RawTable(source, "row", np.arange(1, len(rows) + 1), cells, wkb=wkb, crs=crs)


def _choose_table(names: list[str], layer: DataSource) -> tuple[str, str | None]:
    """From 'towers', 'grid.towers' or 'grid.towers(geom)': the table, and its geometry column."""
    if not names:
        raise InputError(layer.label, "The database has no tables", "Check its name")
    wanted, shape = layer.layer, None
    if wanted and wanted not in names:
        if parts := re.fullmatch(r"(.+?) ?\((.+)\)", wanted):
            wanted, shape = parts.groups()
        wanted = wanted if wanted in names else wanted.replace('"', "")
        alike = [name for name in names if folded(name.partition(".")[2]) == folded(wanted)]
        if alike:
            return choose_layer(alike, None, layer.label, "such table"), shape
    return choose_layer(names, wanted, layer.label, "table"), shape


def _choose_shape(
    columns: list[_Column], wanted: str | None, table: str, source: str
) -> _Column | None:
    shapes = {column.name: column for column in columns if column.kind in _SHAPES}
    if len(shapes) > 1 and not wanted:
        cause = f"It has several geometry columns: {listed(shapes)}"
        raise InputError(source, cause, f"Set `layer` to '{table}({next(iter(shapes))})'")
    return shapes[choose_layer(shapes, wanted, source, "geometry column")] if shapes else None


def _rows(
    connection: Connection,
    table: Identifier,
    plain: list[_Column],
    shape: _Column | None,
    source: str,
) -> list[tuple[Any, ...]]:
    """The cells as text, then the SRID and the WKB. In a fixed order, which a server lacks."""
    values: list[Composable] = [SQL("t.{}::text").format(Identifier(one.name)) for one in plain]
    if shape:
        both = SQL(
            "{0}.st_srid(t.{1}::{0}.geometry)::text, encode({0}.st_asbinary("
            "{0}.st_curvetoline({0}.st_force2d(t.{1}::{0}.geometry)), 'NDR'), 'hex')"
        )
        values.append(both.format(Identifier(shape.home), Identifier(shape.name)))
    query = SQL("SELECT {} FROM {} t LIMIT {}").format(
        SQL(", ").join(values), table, limits.FEATURES.most + 1
    )
    rows = connection.execute(query).fetchall()
    limits.FEATURES.enforce(len(rows), source, "Name a view of the study's area")
    keys = [at for at, column in enumerate(plain) if column.is_key]
    # Shorter first, so that whole numbers come in their order.
    return sorted(
        rows,
        key=lambda row: [
            (len(cell or ""), cell or "") for cell in ([row[at] for at in keys] or row)
        ],
    )


def _cells(texts: list[str], kind: str) -> list[str]:
    if kind == "numeric":
        return [text.rstrip("0").rstrip(".") if "." in text else text for text in texts]
    return texts


def _checksum(names: list[str], rows: list[tuple[Any, ...]]) -> str:
    digest = hashlib.sha256()
    for row in (names, *rows):
        digest.update(json.dumps(row).encode())
    return digest.hexdigest()


def _crs(connection: Connection, shape: _Column, srids: set[str], source: str) -> str | None:
    if len(srids) > 1:
        cause = f"The column {shape.name} mixes the SRIDs {listed(sorted(srids))}"
        raise InputError(source, cause, "Name a view that brings them into one with ST_Transform")
    query = SQL("SELECT auth_name, auth_srid, srtext, proj4text FROM {} WHERE srid = %s").format(
        Identifier(shape.home, "spatial_ref_sys")
    )
    for authority, code, wkt, proj in connection.execute(query, [int(min(srids, default=0))]):
        return f"EPSG:{code}" if (authority or "").upper() == "EPSG" else wkt or proj
    return None
