"""CGMES: its names and positions, and the equipment that powerio does not put in its tables."""

import io
import re
import zipfile
from collections import Counter, defaultdict
from collections.abc import Mapping
from xml.etree.ElementTree import ParseError

import numpy as np

from hazardmap.errors import InputError
from hazardmap.io.cases.exchange.cgmes_branches import complete_branches
from hazardmap.io.cases.exchange.cim import Cim, CimObject
from hazardmap.io.cases.exchange.convert import injection
from hazardmap.io.cases.exchange.model import Model, Row, parse, told_apart
from hazardmap.phrases import counted, listed, these
from hazardmap.runtime.notes import Notes

_REMEDY = (
    "Give the EQ, TP and SSH files of one model, and the boundary set if it has one, as in "
    'case = ["model.zip", "boundary.zip"] or with --boundary'
)
_MORE_LOADS = ("AsynchronousMachine", "EnergySource", "PowerElectronicsConnection")
_CONVERTERS = ("VsConverter", "CsConverter")
_MAY_SUPPLY = ("EquivalentInjection", *_MORE_LOADS, *_CONVERTERS)
_LEFT_OUT = ("EquivalentShunt", "FrequencyConverter")
_DC_EQUIPMENT = re.compile(rb"<(\w+):(DCGround|DCLineSegment) rdf:ID=[^>]*(?<!/)>")


def read_cgmes(documents: Mapping[str, bytes], source: str, notes: Notes) -> Model:
    """The model in a set of CIM/XML files, by their names."""
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, content in documents.items():
            archive.writestr(name, _with_dc_voltages(content))
    model = parse(packed.getvalue(), "cgmes", source, _REMEDY)
    try:
        cim = Cim(documents.values())
    except (ParseError, ValueError, LookupError) as error:
        raise InputError(source, f"The XML is damaged: {error}", "Export it again") from None
    notes.describe(source, format=f"CGMES, {counted(len(documents), 'file')}")
    _refuse_the_incomplete(model, cim)
    complete_branches(model, cim)
    equipment = _Equipment(model, cim)
    equipment.disconnect()
    equipment.add_the_rest(notes)
    _warn_of_unknown_loads(model, cim, notes)
    for load in model.loads:
        load["may_supply"] = cim[load["uid"]].kind in _MAY_SUPPLY
    _drop_unused_buses(model)
    _name(model, cim)
    _place_buses(model, cim, equipment, notes)
    if left_out := [f"{own.kind} {own['name']}" for own in cim.of_kind(*_LEFT_OUT)]:
        notes.warn(f"{source}: this equipment is left out: {listed(left_out)}.")
    return model


def _with_dc_voltages(content: bytes) -> bytes:
    """powerio demands a voltage that CGMES 2.4.15 does not have, and that no result uses."""
    if b"DCConductingEquipment.ratedUdc" in content:
        return content
    tag = rb"\1:DCConductingEquipment.ratedUdc>"
    return _DC_EQUIPMENT.sub(rb"\g<0><" + tag + b"1</" + tag, content)


def _refuse_the_incomplete(model: Model, cim: Cim) -> None:
    if skipped := [
        text.partition(":")[0] for _, text in model.findings if text.endswith("; skipped")
    ]:
        cause = f"No node is given for the ends of {listed(skipped)}"
        raise InputError(model.source, cause, _REMEDY)
    has_powers = any(cim[load["uid"]]["p"] for load in model.loads) or any(
        cim.of_kind("SvPowerFlow")
    )
    if model.loads and not has_powers:
        raise InputError(model.source, "The loads have no MW, as the SSH file is missing", _REMEDY)


def _warn_of_unknown_loads(model: Model, cim: Cim, notes: Notes) -> None:
    """A load that no file gives a power comes as 0 MW."""
    idle = {
        cim[flow["Terminal"]]["ConductingEquipment"]
        for flow in cim.of_kind("SvPowerFlow")
        if not flow.number("p")
    }
    empty = (load["uid"] for load in model.loads if load["in_service"] and not load["p"])
    if names := [
        cim[uid]["name"] or uid
        for uid in empty
        if not (cim[uid]["p"] or cim[uid]["activePower"] or uid in idle)
    ]:
        notes.warn(
            f"{model.source}: no MW are given for {these(names, 'load')}. Each counts as 0, so "
            "outages may seem to cut less than they would. Check that no SSH file is missing."
        )


class _Equipment:
    """Finds the buses of equipment by its terminals."""

    def __init__(self, model: Model, cim: Cim) -> None:
        self._model, self._cim = model, cim
        self._terminals = cim.grouped("Terminal", "ConductingEquipment")
        self._bus_of = {bus["uid"]: number for number, bus in model.buses.items()}
        for node in model.details.get("connectivity_nodes", ()):
            if node.get("calculated_bus"):
                self._bus_of[node["component"]["local_id"]] = node["calculated_bus"]

    def buses(self, uid: str) -> list[int]:
        """The bus of each terminal that has one."""
        nodes = (own["TopologicalNode"] or own["ConnectivityNode"] for own in self._terminals[uid])
        return [self._bus_of[node] for node in nodes if node in self._bus_of]

    def disconnect(self) -> None:
        """powerio overlooks an open terminal if the equipment is said to be in service."""
        model, cim = self._model, self._cim
        ends = cim.grouped("PowerTransformerEnd", "PowerTransformer", "endNumber")
        for row in (
            *model.branches,
            *model.loads,
            *model.shunts,
            *model.generators,
            *model.compensators,
        ):
            uid = row["uid"]
            if "winding" in row:  # It also takes all three windings out for one open terminal.
                closed = [cim[end["Terminal"]]["connected"] != "false" for end in ends[uid]]
                on = row["in_service"] or (not all(closed) and cim[uid]["inService"] != "false")
                row["in_service"] = on and closed[row["winding"] - 1]
            else:
                row["in_service"] = row["in_service"] and self._is_connected(uid)

    def add_the_rest(self, notes: Notes) -> None:
        """Motors, inverters, compensators, equivalents and DC links."""
        model, cim = self._model, self._cim
        self._settle_boundaries()
        for generator in model.generators:  # Limits that the file lacks come as 0.
            if generator["qmin"] == generator["qmax"] == 0:
                generator |= {"qmin": min(generator["qg"], 0), "qmax": max(generator["qg"], 0)}
        for own in cim.of_kind(*_MORE_LOADS):
            power = {
                "p": own.number("p", own.number("activePower")),
                "q": own.number("q", own.number("reactivePower")),
            }
            model.loads += [self._at(own, bus) | power for bus in self.buses(own.id)[:1]]
        for row in model.compensators:
            square = model.buses[row["bus"]]["base_kv"] ** 2
            limits = {"qmin": row["b_min_siemens"] * square, "qmax": row["b_max_siemens"] * square}
            source = injection("", row["bus"], -1j * row["q"], row["in_service"])
            model.generators.append(source | limits | {"uid": row["uid"]})
        for own in cim.of_kind("EquivalentBranch"):
            if len(ends := self.buses(own.id)) == 2:
                ohms = model.buses[ends[0]]["base_kv"] ** 2 / model.base_mva
                row = {
                    "from": ends[0],
                    "to": ends[1],
                    "r": own.number("r") / ohms,
                    "x": own.number("x") / ohms,
                }
                plain = {"b": 0.0, "tap": 0.0, "shift": 0.0, "ratings": {}, "is_transformer": False}
                model.branches.append(self._at(own, ends[0]) | row | plain | {"is_switch": True})
        self._add_dc_links(notes)

    def _settle_boundaries(self) -> None:
        """An injection stands for the grid across the border, unless that grid is here too."""
        model = self._model
        equivalent = {own.id for own in self._cim.of_kind("EquivalentInjection")}
        for row in model.generators:
            if row["uid"] in equivalent:
                model.loads.append(row | {"p": -row["pg"], "q": -row["qg"]})
        model.generators = [row for row in model.generators if row["uid"] not in equivalent]
        at_bus = Counter(row["bus"] for row in model.loads if row["uid"] in equivalent)
        levels = {
            bus
            for level in model.details.get("voltage_levels", ())
            for bus in level.get("buses", ())
            if level.get("substation")
        }
        for row in model.loads:
            if row["uid"] in equivalent and at_bus[row["bus"]] == 2 and row["bus"] not in levels:
                row["in_service"] = False

    def _add_dc_links(self, notes: Notes) -> None:
        model, names = self._model, []
        for converters in _dc_grids(self._cim):
            placed: list[Row] = [
                self._at(own, bus)
                | {"p": own.number("p") or own.number("targetPpcc"), "q": own.number("q")}
                for own in converters
                for bus in self.buses(own.id)[:1]
            ]
            running = sorted(
                (row for row in placed if row["in_service"]), key=lambda row: -row["p"]
            )
            for row in running:
                model.generators.append(
                    injection("", row["bus"], -1j * row["q"]) | {"uid": row["uid"]}
                )
            # Each pole of a link has a converter at either end.
            sending, receiving = running[: len(running) // 2], running[len(running) // 2 :][::-1]
            if len(sending) == len(receiving):
                for start, end in zip(sending, receiving, strict=True):
                    sent = max(abs(start["p"]), abs(end["p"]))
                    link = {
                        "from": start["bus"],
                        "to": end["bus"],
                        "pf": sent,
                        "pmin": 0,
                        "pmax": sent,
                    }
                    model.dc_lines.append(link | {"in_service": True})
            else:
                model.loads += [row | {"q": 0.0} for row in running]
                names += [self._cim[row["uid"]]["name"] for row in running]
        if model.dc_lines:
            notes.assume(
                f"{model.source}: a DC line carries up to its scheduled MW, with no losses."
            )
        if names:
            notes.warn(
                f"{model.source}: no other end is found for {these(names, 'DC converter')}. Each "
                "counts as a load or a source of its scheduled MW."
            )

    def _at(self, own: CimObject, bus: int) -> Row:
        in_service = own["inService"] != "false" and self._is_connected(own.id)
        return {"uid": own.id, "bus": bus, "in_service": in_service}

    def _is_connected(self, uid: str) -> bool:
        return all(terminal["connected"] != "false" for terminal in self._terminals[uid])


def _dc_grids(cim: Cim) -> list[list[CimObject]]:
    """The converters, in groups that DC equipment joins."""
    from scipy.cluster.hierarchy import DisjointSet

    converters = list(cim.of_kind(*_CONVERTERS))
    joined = DisjointSet(own.id for own in converters)
    for terminal in cim.of_kind("DCTerminal", "ACDCConverterDCTerminal"):
        ends = (
            terminal["DCConductingEquipment"],
            terminal["DCNode"] or terminal["DCTopologicalNode"],
        )
        if all(ends):
            for end in ends:
                joined.add(end)
            joined.merge(*ends)
    grids = defaultdict(list)
    for own in converters:
        grids[joined[own.id]].append(own)
    return list(grids.values())


def _drop_unused_buses(model: Model) -> None:
    """A boundary set holds the border nodes of a whole continent."""
    rows = (*model.branches, *model.dc_lines, *model.loads, *model.shunts, *model.generators)
    used = {row[key] for row in rows for key in ("bus", "from", "to") if key in row}
    model.buses = {
        number: bus for number, bus in model.buses.items() if number in used
    } or model.buses


def _name(model: Model, cim: Cim) -> None:
    """By name, as the format has no numbers. Names and mRIDs settle the order of like ones."""

    def named(rows: list[Row]) -> list[Row]:
        for row in rows:
            name = cim[row["uid"]]["name"] or row.get("name") or row["uid"]
            row["names"] = [" ".join(name.split()), row["uid"]]
        return sorted(rows, key=lambda row: row["names"])

    buses = named(list(model.buses.values()))
    uses = Counter(bus["names"][0] for bus in buses)
    for bus in buses:  # A name that several share must not be the id of one of them.
        name = bus["names"][0]
        bus["label"] = name if uses[name] == 1 else f"{name} {bus['base_kv']:g}"
    for rows in (buses, named(model.generators)):
        labels = told_apart(row.get("label") or row["names"][0] for row in rows)
        for row, label in zip(rows, labels, strict=True):
            row["label"] = label
    parallel: Counter[frozenset[int]] = Counter()
    stars = [bus for bus in model.buses.values() if "ends" in bus]
    for row in named([row for row in model.branches if "winding" not in row] + stars):
        ends = frozenset(row.get("ends") or (row["from"], row["to"]))
        parallel[ends] += 1
        row["circuit"] = str(parallel[ends])


def _place_buses(model: Model, cim: Cim, equipment: _Equipment, notes: Notes) -> None:
    """From the GL profile: at their substation, or else at what stands on them."""
    from hazardmap.io.crs import parse_crs, to_lonlat

    in_substation: dict[str | None, list[int]] = defaultdict(list)
    for level in model.details.get("voltage_levels", ()):
        in_substation[(level.get("substation") or {}).get("local_id")] += level.get("buses", ())
    points = cim.grouped("PositionPoint", "Location")
    for location in cim.of_kind("Location"):
        uid = location["PowerSystemResources"]
        buses = in_substation.get(uid) or (
            equipment.buses(uid) if cim[uid].kind == "BusbarSection" else []
        )
        if not (buses and points[location.id]):
            continue
        x, y = (
            np.array([own.number(f"{axis}Position", np.nan) for own in points[location.id]])
            for axis in "xy"
        )
        urn = cim[location["CoordinateSystem"]]["crsUrn"]
        if urn and not urn.endswith("4326"):
            try:
                x, y = to_lonlat(x, y, parse_crs(urn, model.source))
            except InputError:
                notes.warn(f"{model.source}: positions in the unknown CRS {urn!r} are not used.")
                continue
        for bus in filter(model.buses.__contains__, buses):
            model.buses[bus]["position"] = (x.mean(), y.mean())
