"""Small synthetic grids and tracks."""

from hazardmap.schema.validation import validate_section

# Buses as (load MW, generation MW, kV). The first is the reference.
CHAIN_BUSES = [(0, 30, 220), (10, 0, 220), (20, 0, 220)]
CHAIN_BRANCHES = [(1, 2, 0.1), (2, 3, 0.1)]
CHAIN_PLACES = [(10, 0), (10.5, 0), (11, 0)]

HURDAT2 = """\
AL012030,              ALPHA,      2,
20300601, 0000,  , TS, 20.0N,  60.0W,  40, 1000, -999, -999, -999, -999,
20300601, 0600,  , TS, 21.0N,  61.0W,  45, 1000, -999, -999, -999, -999,
AL022030,              BRAVO,      4,
20300821, 0000,  , TS,  1.0S,  10.0E,  60, 1006,  105,    0,    0,   45,
20300821, 0600,  , HU,  0.5S,  10.2E, -99, -999,  130,    0,    0,   80,
20300821, 0930, L, HU,  0.0N,  10.4E,  90,  990,  130,    0,    0,   80,
20300821, 1200,  , HU,  0.5N,  10.6E,  70,  995,  130,    0,    0,   80,
"""

IBTRACS = """\
SID,SEASON,NUMBER,BASIN,NAME,ISO_TIME,NATURE,LAT,LON,WMO_WIND,WMO_PRES,TRACK_TYPE,USA_LAT,USA_LON,USA_WIND,USA_ROCI
 ,Year, , , , , ,degrees_north,degrees_east,kts,mb, ,degrees_north,degrees_east,kts,nmile
2029364S15178,2030,1,SP,CORAL,2029-12-31 18:00:00,TS,-17.0,179.0,50,980,main,-17.0,179.0,60,100
2029364S15178,2030,1,SP,CORAL,2029-12-31 21:00:00,TS,-17.0,179.8, , ,main,-17.0,179.8, , 
2029364S15178,2030,1,SP,CORAL,2030-01-01 00:00:00,TS,-17.0,180.6,70,960,main,-17.0,180.6,80,200
2029365S15179,2030,2,SP,CORAL,2030-01-01 00:00:00,TS,-19.0,170.0,30,999,spur-merge, , , , 
2030040S10160,2030,3,SP,UNNAMED,2030-02-09 00:00:00,TS,-10.0,160.0,30,999,main, , , , 
2030040S10160,2030,3,SP,UNNAMED,2030-02-09 03:00:00,TS,-10.5,160.0,35,999,main, , , , 
2030050S10150,2030,4,SP,UNNAMED,2030-02-19 00:00:00,TS,-10.0,150.0,30,999,main, , , , 
2030050S10150,2030,4,SP,UNNAMED,2030-02-19 03:00:00,TS,-10.5,150.0,30,999,main, , , , 
"""  # noqa: W291


def write_case(folder, buses=CHAIN_BUSES, branches=CHAIN_BRANCHES, places=CHAIN_PLACES):
    """A case and its bus positions, as keys of [grid]. A branch's fourth item is its status."""
    rows = ["function mpc = synthetic", "mpc.version = '2';", "mpc.baseMVA = 100;", "mpc.bus = ["]
    for bus, (load, _, kv) in enumerate(buses, 1):
        rows.append(f"{bus} {3 if bus == 1 else 1} {load} 0 0 0 1 1 0 {kv} 1 1.1 0.9;")
    rows += ["];", "mpc.gen = ["]
    rows += [f"{at} {b[1]} 0 99 -99 1 100 1 {2 * b[1]} 0;" for at, b in enumerate(buses, 1) if b[1]]
    rows += ["];", "mpc.branch = ["]
    for start, end, reactance, *status in branches:
        rows.append(
            f"{start} {end} 0 {reactance} 0 0 0 0 0 0 {status[0] if status else 1} -360 360;"
        )
    (folder / "case.m").write_text("\n".join([*rows, "];"]))
    placed = [f"{bus},{place[0]},{place[1]}" for bus, place in enumerate(places, 1) if place]
    (folder / "buses.csv").write_text("\n".join(["bus,lon,lat", *placed]))
    return {"case": "case.m", "model": "dc", "buses": "buses.csv"}


def write_lines(folder, *rows):
    """Rows of name, branches, design wind and route, as the `lines` key of [grid]."""
    cells = [
        f'{name},{branch},{design},"LINESTRING ({route})"' for name, branch, design, route in rows
    ]
    (folder / "lines.csv").write_text("\n".join(["name,branch,design,wkt", *cells]))
    return {"path": "lines.csv", "id": "name", "branch": "branch", "crs": "EPSG:4326"}


def section(kind, folder, key, table):
    """A table of a study file in `folder`, checked."""
    checked, errors = validate_section(kind, table, folder / "study.toml", key)
    if errors:
        raise errors[0]
    return checked
