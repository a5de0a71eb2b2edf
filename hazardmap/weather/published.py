"""Tables of tracks whose publishers have their own headers, codes or ways to write a time."""

import re
from contextlib import suppress
from dataclasses import replace
from datetime import date, timedelta

from hazardmap.io.raw_table import Cells, RawTable

# By the columns that give the publisher away: the usual name of each column that we need.
_HEADERS = {
    ("台風番号", "最大風速"): {  # JMA
        "年": "year",
        "月": "month",
        "日": "day",
        "時（UTC）": "hour",
        "台風番号": "sid",
        "台風名": "name",
        "最大風速": "wind_kt",
        "30KT長径": "r30_nmi",
    },
    ("Tropical Cyclone Name", "HKO Code"): {
        "Year": "year",
        "Month": "month",
        "Day": "day",
        "Time (UTC)": "hour",
        "HKO Code": "sid",
        "Tropical Cyclone Name": "name",
        "Estimated maximum surface winds (knot)": "wind_kt",
    },
    ("FLDATELBL", "VALIDTIME"): {"MAXWIND": "wind_kt"},  # the NHC's forecasts
}


def with_usual_columns(raw: RawTable) -> RawTable:
    """The file's own columns stay too, since the study may name them."""
    # Hong Kong repeats each header in Chinese, after a slash.
    own = {name.partition("/")[0].strip(): name for name in raw.columns}
    headers = next((one for marks, one in _HEADERS.items() if own.keys() >= set(marks)), None)
    if headers is None:
        return raw
    added: dict[str, Cells] = {
        usual: raw.stripped(own[name]) for name, usual in headers.items() if name in own
    }
    if "wind_kt" in added:  # 0 stands for no estimate.
        added["wind_kt"] = ["" if cell == "0" else cell for cell in added["wind_kt"]]
    if "FLDATELBL" in own:
        added["iso_time"] = list(map(_utc, raw.stripped("FLDATELBL"), raw.stripped("VALIDTIME")))
    return replace(raw, columns=added | raw.columns)


def _utc(local: str, valid: str) -> str:
    """The label is in local time, and the UTC time lacks its year and month: 27/0900."""
    if found := re.fullmatch(r"(\d\d?)/(\d\d)(\d\d)", valid):
        with suppress(ValueError, OverflowError):
            for later in (0, 1, -1):
                if (day := date.fromisoformat(local[:10]) + timedelta(later)).day == int(found[1]):
                    return f"{day} {found[2]}:{found[3]}"
    return local
