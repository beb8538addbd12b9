"""Which way each converter of a PowerModelsACDC case is scheduled to run. An LCC can run only that way."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

from gridrel.formats.foreign.aggregation import first_joined
from gridrel.formats.foreign.matpower.station import AC_DROOP, DC_DROOP, SLACK, ac_side_reference_mw
from gridrel.formats.foreign.rows import Row, read_each


class Schedules:
    """The power that converters, loads and generators are set to draw from each DC grid."""

    def __init__(self, rows: Mapping[str, Sequence[Row]]) -> None:
        buses: list[int] = []
        self._lines: list[tuple[int, int]] = []
        read_each(rows["busdc"], lambda row: buses.append(row.whole("busdc_i")))
        read_each(rows["branchdc"], self._add_line)
        self._grid_of = first_joined(buses, self._lines)
        self._drawn_mw: defaultdict[int | None, float] = defaultdict(float)
        self._slacks = Counter[int | None]()
        read_each(rows["busdc"], self._add_load)
        read_each(rows["convdc"], self._add_converter)
        read_each(rows["gendc"], self._add_generator)

    def drawn_mw(self, converter: Row) -> float:
        """Return about what a converter draws. The one slack of a grid draws what the others leave."""
        grid = self._grid(converter, "busdc_i")
        is_only_slack = converter.whole("type_dc") == SLACK and self._slacks[grid] <= 1
        return (is_only_slack and -round(self._drawn_mw[grid], 6)) or _stated_mw(converter)

    def _grid(self, row: Row, column: str) -> int | None:
        return self._grid_of.get(row.whole(column))

    def _add_line(self, row: Row) -> None:
        if row.flag("status"):
            self._lines.append((row.whole("fbusdc"), row.whole("tbusdc")))

    def _add_load(self, row: Row) -> None:
        self._drawn_mw[self._grid(row, "busdc_i")] += row.real("Pdc", 0)

    def _add_converter(self, row: Row) -> None:
        if not row.flag("status"):
            return
        if row.whole("type_dc") == SLACK:
            self._slacks[self._grid(row, "busdc_i")] += 1
        else:
            self._drawn_mw[self._grid(row, "busdc_i")] += _stated_mw(row)

    def _add_generator(self, row: Row) -> None:
        self._drawn_mw[self._grid(row, "gen_bus")] -= row.real("pgdcset", 0) * row.flag("gen_status")


def _stated_mw(converter: Row) -> float:
    if converter.whole("type_dc") == AC_DROOP:
        return -ac_side_reference_mw(converter)
    return (converter.whole("type_dc") == DC_DROOP and converter.real("Pdcset", 0)) or converter.real("P_g", 0)
