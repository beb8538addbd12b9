"""Charts of screened contingencies and of cut sets."""

from collections import Counter
from typing import Literal

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from gridrel.errors import InputError, require_choice, require_count, require_type
from gridrel.report.charts.axes import AS_TYPED, axes_for, framed, legend, nothing_to_show, plain_numbers
from gridrel.report.charts.bars import bars, bars_height, top_of
from gridrel.report.figures import megawatts, shortened
from gridrel.report.palette import BLUE, FADED, GREEN, INK, MIST, ORANGE, PAPER, PURPLE, SKY, SLATE
from gridrel.studies.contingency.cut_sets_result import CutSets
from gridrel.studies.screening.result import Screening
from gridrel.studies.screening.tables import ranked
from gridrel.wording import out_in_words

_CAUSES = {
    "capacity": BLUE,
    "connection": ORANGE,
    "voltage": GREEN,
    "return path": PURPLE,
    "unknown": FADED,
    "unsolved": SLATE,
}
_OF_LOAD = (
    "shed_mw",
    "risk_mwh_per_year",
    "shed",
    "Load shed after redispatch, MW",
    "Risk: energy not supplied while these are out, MWh/yr",
)
_OF_DELIVERY = (
    "undelivered_mw",
    "undelivered_mwh_per_year",
    "lose",
    "Must-take output lost after redispatch, MW",
    "Undelivered while these are out, MWh/yr",
)


def risk_ranking(
    result: Screening,
    *,
    rank: Literal["risk", "severity"] | None = None,
    top: int = 15,
    ax: Axes | None = None,
) -> Axes:
    """Draw the ``top`` contingencies by ``"risk"``, their expected energy lost, or by ``"severity"``, their shed.

    The default is risk, where the grid has outage data. If none sheds load, it draws the must-take output that they
    lose: by default in MW if just one hour of the profiles was screened.

    >>> import gridrel as gr
    >>> ax = gr.plot.risk_ranking(gr.screen(gr.load("cigre_b4")))
    >>> [label.get_text() for label in ax.get_yticklabels()]
    ['Cb-B1', 'Cb-B2', 'Cm-B3', 'Cm-E1']
    """
    require_type(result, Screening, "risk_ranking", "the result of gridrel.screen")
    of_delivery = result._only_delivery
    power, energy, verb, power_title, energy_title = _OF_DELIVERY if of_delivery else _OF_LOAD
    shedding = result.table[result.table[power] > 0]
    has_risk = bool((shedding[energy] > 0).any())
    rank = rank or ("risk" if has_risk and not (of_delivery and result._is_snapshot) else "severity")
    require_choice("rank", rank, ("risk", "severity"))
    if rank == "risk" and len(shedding) and not has_risk:
        raise InputError("rank='risk' needs outage data, and these contingencies have none")
    rows = ranked(shedding, rank).head(require_count("top", top))
    ax = axes_for(ax, height=bars_height(len(rows)))
    if rows.empty:
        return nothing_to_show(ax, "No screened contingency sheds load" + " or loses must-take output" * of_delivery)
    column, title = (energy, energy_title) if rank == "risk" else (power, power_title)
    title += ", if that hour lasted all year" * (of_delivery and result._is_snapshot and rank == "risk")
    notes = [f"{verb}s {megawatts(mw)}" if rank == "risk" else megawatts(mw) for mw in rows[power]]
    bars(
        ax,
        list(map(out_in_words, rows["out"], rows["capacity_left"])),
        rows[column].to_numpy(),
        title,
        notes=[note if solved else "unsolved" for note, solved in zip(notes, rows["solved"], strict=True)],
        colours=[SKY if solved else FADED for solved in rows["solved"]],
    )
    ax.set_xlim(right=ax.get_xlim()[1] * (1.3 if rank == "risk" else 1.1))
    top_of(ax, len(rows), len(shedding), f"contingencies that {verb}" + " output" * of_delivery)
    return ax


def n_2_heat_map(result: Screening, *, top: int = 30, ax: Axes | None = None) -> Axes:
    """Draw the shed of each pair of outages, with the single outages on the diagonal.

    It shows the ``top`` components, by the sum of what their pairs shed.

    >>> import gridrel as gr
    >>> ax = gr.plot.n_2_heat_map(gr.screen(gr.load("cigre_b4"), order=2))
    >>> ax.get_yticklabels()[0].get_text()
    'Cb-B1'
    """
    require_type(result, Screening, "n_2_heat_map", "the result of gridrel.screen")
    top, rows = require_count("top", top), result.table[result.table["out"].map(len).isin([1, 2])]
    if not (rows["out"].map(len) == 2).any():
        raise InputError("n_2_heat_map needs double outages: use gridrel.screen(grid, order=2)")
    cells, weight = {}, Counter[str]()
    for row in rows.itertuples():
        names = [out_in_words([name], [left]) for name, left in zip(row.out, row.capacity_left, strict=True)]
        cells[names[0], names[-1]] = cells[names[-1], names[0]] = row.shed_mw if row.solved else np.inf
        weight.update(dict.fromkeys(names, round(row.shed_mw, 2)))
    names = [name for name, _ in weight.most_common(top)]
    shed = np.array([[cells.get((one, other), np.nan) for other in names] for one in names])
    side = 2.6 + 0.155 * max(len(names), 10)
    ax = axes_for(ax, side + 0.9, side)
    _heat(ax, shed)
    for set_ticks, turn in ((ax.set_xticks, 90), (ax.set_yticks, 0)):
        labels = [shortened(name, 30) for name in names]
        set_ticks(np.arange(len(names)) + 0.5, labels, rotation=turn, size="small", **AS_TYPED)
    ax.set_xlabel("Second outage (on the diagonal: none)")
    ax.set_ylabel("First outage")
    if len(names) < len(weight):
        ax.set_ylabel(f"First outage (the worst {len(names):,} of {len(weight):,})")
    return ax


def _heat(ax: Axes, shed: np.ndarray) -> None:
    """Colour the cells that shed. NaN stands for not screened, and infinity for unsolved."""
    sheds = np.isfinite(shed) & (shed > 0)
    warm = ListedColormap(colormaps["inferno"](np.linspace(0.92, 0.1, 256)))
    most = shed[sheds].max(initial=0.0) or 1.0
    ax.pcolormesh(np.ma.masked_where(shed != 0, shed), cmap=ListedColormap([MIST]), ec=PAPER, lw=0.4)
    mesh = ax.pcolormesh(np.ma.masked_where(~sheds, shed), cmap=warm, vmin=0, vmax=most, ec=PAPER, lw=0.4)
    entries = [(Patch(color=MIST), "no shed")]
    if np.isnan(shed).any():
        entries.append((Patch(facecolor=PAPER, edgecolor=FADED), "not screened"))
    rows, columns = np.nonzero(np.isinf(shed))
    marks = ax.plot(columns + 0.5, rows + 0.5, "x", color=INK, markersize=5)
    legend(ax, [*entries, *((mark, "unsolved") for mark in marks if len(rows))])
    if sheds.any():
        bar = ax.figure.colorbar(mesh, cax=ax.inset_axes((1.03, 0.0, 0.035, 1.0)))
        bar.set_label("Load shed after redispatch, MW")
        plain_numbers(bar.ax.yaxis)
    ax.set(aspect=1, ylim=(len(shed), 0))
    ax.grid(False)
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)


def cut_sets(result: CutSets, *, ax: Axes | None = None) -> Axes:
    """Draw the number of minimal cut sets of each order, split by cause.

    >>> import gridrel as gr
    >>> ax = gr.plot.cut_sets(gr.cut_sets(gr.load("cigre_b4"), order=2))
    >>> [text.get_text() for text in ax.texts]
    ['4', '14']
    """
    require_type(result, CutSets, "cut_sets", "the result of gridrel.cut_sets")
    ax, table = axes_for(ax), result.table
    if table.empty:
        return nothing_to_show(ax, f"No minimal cut set up to order {result.order}")
    orders, below, entries = list(result.counts), np.zeros(len(result.counts), dtype=int), []
    for cause in sorted(set(table["cause"]), key=list(_CAUSES).index):
        counts = table["order"][table["cause"] == cause].value_counts().reindex(orders, fill_value=0)
        ax.bar(orders, counts, 0.6, below, color=_CAUSES[cause], edgecolor=PAPER, linewidth=0.5)
        entries.append((Patch(color=_CAUSES[cause]), cause))
        below = below + counts.to_numpy()
    for order, count in result.counts.items():
        ax.annotate(f"{count:,}", (order, count), (0, 3), textcoords="offset points", ha="center")
    legend(ax, entries, columns=5)
    ax.set(xticks=orders, xlim=(orders[0] - 0.7, orders[-1] + 0.7), ylim=(0, 1.12 * below.max()))
    ax.yaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
    return framed(ax, "Order: components out together", "Minimal cut sets" + " of delivery" * (result.of == "delivery"))
