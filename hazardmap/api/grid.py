"""Power flow cases, and the load that their outages would cut."""

from typing import TYPE_CHECKING, Literal

from hazardmap.api.calls import checked, library_call
from hazardmap.io.cases import read
from hazardmap.io.cases.case import Case
from hazardmap.schema.base import DataSource, Section

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["Case", "load_shed", "read_case"]


class _CaseArguments(Section):
    case: DataSource
    rating: int | str | None = None


class _LoadShedArguments(_CaseArguments):
    outages: DataSource
    model: Literal["ac", "dc"]


def read_case(case: object, rating: int | str | None = None) -> Case:
    """Read and check a power flow case, to use it in several calls.

    Parameters
    ----------
    case : path, Case or pandapower network
        A file may be PSS/E ``.raw`` or ``.rawx``, UCTE ``.uct``, MATPOWER ``.m`` or ``.mat``, or
        pandapower ``.json``. CGMES is a zip, a folder, or a list of its files with the boundary
        set. A network is copied: it is not changed, and later changes do not reach the result.
    rating : "A", "B", "C" or 1 to 12, optional
        The set of branch ratings to use. By default it is A, the first.

    Returns
    -------
    Case

    Raises
    ------
    InputError
        If the case cannot be read, or holds something that is not supported.

    Examples
    --------
    >>> import hazardmap as hm
    >>> hm.read_case("vectors/network.m")
    <Case buses=18 branches=22 generators=4 demand_mw=519>
    """
    with library_call() as context:
        given = checked(_CaseArguments, {"case": case, "rating": rating})
        return read.read_case(given.case, context, given.rating)


def load_shed(
    case: object, outages: object = "branches", model: Literal["ac", "dc"] = "ac"
) -> "pd.DataFrame":
    """The least load that must be shed after each single outage: an N-1 contingency analysis.

    Parameters
    ----------
    case : path, Case or pandapower network
        As for `read_case`.
    outages : "branches", "buses", path or DataFrame
        Every branch in turn, every bus in turn, or a table with the columns ``kind`` (``branch``
        or ``bus``) and ``id``. A branch may also be named ``FROM-TO-CIRCUIT``, a bus by its name.
    model : "ac" or "dc"
        The optimal power flow. DC is quicker, but ignores voltage and tends to shed less.

    Returns
    -------
    pandas.DataFrame
        A row for each outage, as ``hazardmap curtail`` writes it: ``kind``, ``id`` (text),
        ``curtailed_mw``, ``status`` and ``solved_by``. The status is ``ok``, ``relaxed`` for an
        approximate value, or ``failed``, where ``curtailed_mw`` is NaN.

    Raises
    ------
    InputError
        If an argument is wrong, or an outage names something that the case lacks.

    Examples
    --------
    >>> import hazardmap as hm
    >>> shed = hm.load_shed("vectors/network.m", outages="buses", model="dc")
    >>> shed.head(2)
      kind id  curtailed_mw status solved_by
    0  bus  1         130.0     ok        dc
    1  bus  2          77.0     ok        dc
    """
    import pandas as pd

    from hazardmap.grid.curtailment import load_shed_columns

    with library_call() as context:
        given = checked(_LoadShedArguments, {"case": case, "outages": outages, "model": model})
        found = read.read_case(given.case, context)
        columns = load_shed_columns(found, given.outages, given.model, context, "outages")
    return pd.DataFrame(columns)
