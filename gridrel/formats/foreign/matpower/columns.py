"""The order of each table's columns: the tool's own, or that of a ``%column_names%`` comment."""

import difflib
import re
from collections.abc import Sequence

from gridrel.errors import InputError
from gridrel.formats.foreign.matpower.syntax import Assignment
from gridrel.formats.foreign.omissions import Omissions


def _names(text: str) -> tuple[str, ...]:
    return tuple(text.split())


MATPOWER = {
    "bus": _names("bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin"),
    "gen": _names("bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin"),
    "branch": _names("fbus tbus r x b rateA rateB rateC ratio angle status angmin angmax"),
    "dcline": _names("fbus tbus status Pf Pt Qf Qt Vf Vt Pmin Pmax QminF QmaxF QminT QmaxT loss0 loss1"),
}
_SHIFTER = "f_bus t_bus br_r br_x br_b rate_a rate_b rate_c angle br_status"
SHIFTERS = {"pst": _names(f"{_SHIFTER} angmin angmax"), "sssc": _names(f"{_SHIFTER} vqmin vqmax")}
POWER_MODELS = SHIFTERS | {
    "busdc": _names("busdc_i grid Pdc Vdc basekVdc Vdcmax Vdcmin Cdc"),
    "convdc": _names(
        "busdc_i busac_i type_dc type_ac P_g Q_g islcc Vtar rtf xtf transformer tm bf filter rc xc reactor "
        "basekVac Vmmax Vmmin Imax status LossA LossB LossCrec LossCinv droop Pdcset Vdcset dVdcset "
        "Pacmax Pacmin Qacmax Qacmin"
    ),
    "branchdc": _names("fbusdc tbusdc r l c rateA rateB rateC status"),
    "gendc": _names("gen_bus pmax pmin gen_status control_type pgdcset vgdc"),
}
MATACDC = SHIFTERS | {
    "busdc": _names("busdc_i busac_i grid Pdc Vdc basekVdc Vdcmax Vdcmin Cdc"),
    "convdc": _names(
        "busdc_i type_dc type_ac P_g Q_g Vtar rtf xtf bf rc xc basekVac Vmmax Vmmin Imax status "
        "LossA LossB LossCrec LossCinv droop Pdcset Vdcset dVdcset"
    ),
    "branchdc": POWER_MODELS["branchdc"],
}
LEAST_COLUMNS = {"bus": 13, "gen": 10, "branch": 11, "dcline": 17, "busdc": 8, "convdc": 20, "branchdc": 9}
LEAST_COLUMNS |= {table: len(usual) for table, usual in SHIFTERS.items()}
POLE_BY_POLE = _names(
    "conv_confi poles line_confi conductors connect_at ground_type ground_z return_type return_z "
    "status_p status_n status_r"
)
"""The columns that PowerModelsMCDC adds."""

# PowerModelsACDC has renamed the columns of its phase shifters twice.
_OTHER_NAMES = {f"{table}_{part}": f"br_{part}" for table in SHIFTERS for part in ("r", "x", "b", "status")} | {
    f"rate{grade}": f"rate_{grade}" for grade in "abc"
}
_ADDED = {name.lower(): name for name in ("Pacset", *POLE_BY_POLE)}

_MARKER = re.compile(r"[%\s]*+col\w*+ ?\w*+\s*+%", re.IGNORECASE)


def header_of(table: Assignment, known: Sequence[str]) -> list[str]:
    """Return the words of the last comment that names the table's columns, with or without its marker."""
    folded = {name.lower() for name in known}
    for comment in reversed(table.comments):
        marker = _MARKER.match(comment)
        words = comment[marker.end() if marker else 0 :].replace("%", " ").replace(",", " ").split()
        recognised = sum(word.lower() in folded for word in words)
        if recognised > 2 and (marker or 2 * recognised > len(words)):
            return words
    return []


def named_columns(table: Assignment, usual: Sequence[str], width: int, omissions: Omissions) -> list[str]:
    """Return a PowerModelsACDC table's columns by its header, or nothing if the usual order applies."""
    header = _respelled(header_of(table, usual), usual, omissions)
    if repeated := [name for name in usual if header.count(name) > 1]:
        raise InputError(f"line {table.line}: the header of {table.name} names {repeated[0]} twice")
    if len(header) == width:
        return header
    # Columns left off the end, or added there, leave the others where they are.
    if header and header[: min(width, len(usual))] != list(usual[: min(width, len(header))]):
        raise InputError(
            f"line {table.line}: the comment above {table.name} names {len(header)} columns, and its rows "
            f"have {width}; correct the comment"
        )
    return []


def _respelled(header: Sequence[str], usual: Sequence[str], omissions: Omissions) -> list[str]:
    header = [other if (other := _OTHER_NAMES.get(word.lower(), "")) in usual else word for word in header]
    spelling = _ADDED | {name.lower(): name for name in usual}
    absent = {name.lower() for name in usual} - {word.lower() for word in header}
    columns = []
    for position, word in enumerate(header):
        meant = word.lower()
        if meant not in spelling:
            here = absent & {name.lower() for name in usual[position : position + 1]}
            nearest = difflib.get_close_matches(meant, here, 1, 0.5)
            for meant in nearest or difflib.get_close_matches(word.lower(), sorted(absent), 1, 0.75):
                absent.remove(meant)
                omissions.assume(f"column {word!r} means {spelling[meant]}")
        columns.append(spelling.get(meant, word))
    return columns
