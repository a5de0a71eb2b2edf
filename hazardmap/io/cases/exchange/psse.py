"""PSS/E's RAW and RAWX: its names and positions, and the gaps in powerio's reading of them."""

import json
import re
from collections import Counter

import numpy as np

from hazardmap.errors import InputError
from hazardmap.io.cases.exchange.convert import injection
from hazardmap.io.cases.exchange.model import Model, Row, extra, parse
from hazardmap.io.cases.exchange.raw_sections import records_of, with_labelled_sections
from hazardmap.phrases import these, with_and
from hazardmap.runtime.notes import Notes

_REMEDY = "Save the case from PSS/E or your own program as RAW of version 33, 34 or 35"
_CONVERTER_FIELDS = "ibus type mode dcset acset aloss bloss minloss smax imax pwf maxq minq"
# What carries power, by a word in the name of its section in RAW and its table in RAWX.
_LEFT_OUT = {
    "MULTI-TERMINAL|NTERMDC": "multi-terminal DC lines",
    "FACTS": "FACTS devices",
    "GNE": "GNE devices",
    "INDUCTION|INDMACH": "induction machines",
}


def read_raw(text: str, source: str, notes: Notes) -> Model:
    """The model in a RAW file."""
    lines = [line for line in text.split("\n") if not line.lstrip().startswith("@!")]
    while lines and not lines[0].strip():
        del lines[0]
    header = re.split(r"\s*,\s*|\s+", "".join(lines[:1]).partition("/")[0].strip())
    version = header[2].removesuffix(".0") if len(header) > 2 else ""
    if version not in ("32", "33", "34", "35"):
        said = f"is of version {version}" if version.isdigit() else "names no version in line 1"
        raise InputError(source, f"This RAW file {said}, and 32 to 35 are read", _REMEDY)
    lines[3:] = with_labelled_sections(lines[3:], int(version), source)
    notes.describe(source, format=f"PSS/E RAW {version}")
    model = parse("\n".join(lines).encode(), "psse", source, _REMEDY)
    records, links = list(records_of("VSC DC LINE", lines[3:])), []
    for at in range(0, len(records), 3):
        link = dict(zip(("name", "mdc"), records[at], strict=False))
        for end, fields in enumerate(records[at + 1 : at + 3], 1):
            link |= {
                f"{key}{end}": value
                for key, value in zip(_CONVERTER_FIELDS.split(), fields, strict=False)
            }
        links.append(link)
    return _completed(model, links, notes)


def read_rawx(text: str, source: str, notes: Notes) -> Model:
    """The model in a RAWX file."""
    notes.describe(source, format="PSS/E RAWX")
    model = parse(text.encode(), "psse-rawx", source, _REMEDY)
    table = json.loads(text)["network"].get("vscdc") or {}
    keys = [str(key).lower() for key in table.get("fields", ())]
    return _completed(
        model, [dict(zip(keys, row, strict=False)) for row in table.get("data") or ()], notes
    )


def _completed(model: Model, vsc_lines: list[Row], notes: Notes) -> Model:
    for bus in model.buses.values():
        bus |= {
            "label": str(bus["id"]),
            "names": [bus.get("name")],
            "circuit": extra(bus, "id", "1"),
        }
    for branch in model.branches:
        branch["circuit"] = extra(branch, "id") or extra(branch, "psse_ckt", "1")
        branch["names"] = (
            [] if "winding" in branch else [branch.get("name") or extra(branch, "psse_name")]
        )
        _correct_impedance(branch)
    _name_generators(model)
    _part_generation_from_loads(model)
    for count, link in enumerate(vsc_lines, 1):
        try:
            _add_vsc_line(model, link, f"vsc {count}")
        except (ValueError, TypeError, LookupError):
            cause = f"VSC DC line {count} lacks a number, or names no bus"
            raise InputError(model.source, cause, _REMEDY) from None
    _place_buses(model)
    _note_the_gaps(model, notes)
    return model


def _add_vsc_line(model: Model, link: Row, label: str) -> None:
    """powerio skips these. One converter sets the MW, and each gives MVAr within its limits."""

    def number(key: str, default: float) -> float:
        return default if link.get(key) in (None, "") else float(link[key])

    buses = [model.buses[int(float(link[f"ibus{end}"]))] for end in "12"]
    kinds = [number(f"type{end}", 0) for end in "12"]
    on = number("mdc", 1) != 0 and all(kinds)
    # DCSET is what the converter of type 2 feeds to its bus.
    sent = -number("dcset1", 0) if kinds[0] == 2 else number("dcset2", 0)
    rated = min(filter(None, (number(f"smax{end}", 0) for end in "12")), default=0)
    least, most = (-rated, rated) if rated else (min(sent, 0), max(sent, 0))
    ends = {"from": buses[0]["id"], "to": buses[1]["id"], "in_service": on, "is_rated": rated > 0}
    model.dc_lines.append(ends | {"pf": sent, "pmin": least, "pmax": most})
    for end, bus in zip("12", buses, strict=True):
        source = injection(f"{label} {bus['id']}", bus["id"], 0j, on)
        if on and number(f"mode{end}", 1) == 1:
            bus["kind"] = "PV" if bus["kind"] == "PQ" else bus["kind"]
            source |= {"qmin": number(f"minq{end}", -9999), "qmax": number(f"maxq{end}", 9999)}
            source |= {"vg": number(f"acset{end}", 1), "voltage_regulation_on": True}
        model.generators.append(source)


def _correct_impedance(branch: Row) -> None:
    """A table may scale a transformer's impedance with its tap. powerio does not apply it."""
    table = extra(branch, "impedance_correction")
    if table and "winding" in branch:
        table = table[branch["winding"] - 1]
    if table and table["points"]:
        points = sorted(table["points"], key=lambda point: point["value"])
        factors = [complex(point["factor_re"], point["factor_im"]) for point in points]
        setting = branch["shift" if table["variable"] == "angle" else "tap"]
        factor = np.interp(setting, [point["value"] for point in points], factors)
        impedance = complex(branch["r"], branch["x"]) * factor
        branch["r"], branch["x"] = impedance.real, impedance.imag


def _name_generators(model: Model) -> None:
    """As `BUS-ID`. powerio leaves out an id that is the lowest number still free at its bus."""
    metadata = model.metadata("generator")
    taken: Counter[tuple[int, str]] = Counter()
    for generator in model.generators:
        bus = generator["bus"]
        free = next(str(n) for n in range(1, len(taken) + 2) if (bus, str(n)) not in taken)
        own = metadata.get(generator["uid"], {}).get("properties", {}).get("psse_eqid", free)
        taken[bus, own] += 1
        generator["label"] = f"{bus}-{own}"


def _part_generation_from_loads(model: Model) -> None:
    """powerio nets distributed generation off its load, which would hide the customers' MW."""
    for load in list(model.loads):
        if extra(load, "psse_flagstatus") == 1:
            p, q = extra(load, "psse_pdgen", 0), extra(load, "psse_qdgen", 0)
            model.loads.append(load | {"p": -p, "q": -q, "extras": {}})
            load |= {"p": load["p"] + p, "q": load["q"] + q}


def _place_buses(model: Model) -> None:
    """From version 34, a substation has a position."""
    substations = model.metadata("substation")
    for level in model.details.get("voltage_levels", ()):
        own = substations.get((level.get("substation") or {}).get("local_id", ""), {})
        place = [own.get("properties", {}).get(f"psse_{axis}", "") for axis in ("long", "lati")]
        if all(re.fullmatch(r"-?[\d.]+(e-?\d+)?", value) for value in place):
            for bus in level.get("buses", ()):
                model.buses[bus]["position"] = tuple(map(float, place))


def _note_the_gaps(model: Model, notes: Notes) -> None:
    source = model.source
    skipped = " ".join(
        text for code, text in model.findings if code.endswith("UNSUPPORTED")
    ).upper()
    if kinds := [kind for words, kind in _LEFT_OUT.items() if re.search(rf"\b({words})", skipped)]:
        notes.warn(
            f"{source}: its {with_and(kinds)} are left out, with the power that they carry. "
            "Where they matter, replace them in the case with generators and loads."
        )
    if links := [
        link for link in model.dc_lines if link["in_service"] and not link.get("is_rated")
    ]:
        ends = [f"{link['from']}-{link['to']}" for link in links]
        notes.assume(
            f"{source}: no capacity is given for {these(ends, 'DC line')}. Each carries up "
            "to its scheduled MW."
        )
    shares = ("psse_ip", "psse_iq", "psse_yp", "psse_yq")
    if varying := sum(any(extra(load, key) for key in shares) for load in model.loads):
        notes.assume(f"{source}: loads that vary with voltage ({varying:,}) are taken at 1 p.u.")
