"""Charts of reliability indices: where the energy is lost, why, how surely, and what would help."""

from typing import Literal

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from gridrel.errors import InputError, require_choice, require_count, require_type
from gridrel.model.components import KINDS, noun
from gridrel.report.charts.axes import axes_for, framed, legend, nothing_to_show, plain_numbers
from gridrel.report.charts.bars import bars, bars_height, interval, top_of
from gridrel.report.figures import rounded
from gridrel.report.palette import BLUE, INK, PAPER, SKY, SLATE
from gridrel.studies.core.assessment import Assessment
from gridrel.studies.core.estimate import Estimate
from gridrel.studies.core.indices import INDICES, index_title
from gridrel.studies.planning.comparison import Comparison
from gridrel.studies.weak_points.importance import Importance
from gridrel.wording import HOW_TO_MARK

_ASSESSMENT = "the result of gridrel.assess"
_EENS, _UNDELIVERED = "eens_mwh_per_year", "undelivered_mwh_per_year"
_NO_SHED = "No evaluated state sheds load"
_NONE_LOST = "No evaluated state loses must-take output"
_MEASURES = {
    "share_of_eens": "Share of EENS, %",
    "fussell_vesely": "Fussell-Vesely: share of LOLP, %",
    "birnbaum": "Birnbaum: LOLP if down, less LOLP if up",
    "risk_achievement_worth": "Risk achievement worth, × LOLP",
    "risk_reduction_worth": "Risk reduction worth, × LOLP",
    "failure_rate_elasticity": "% of EENS for 1% of failure rate",
    "repair_time_elasticity": "% of EENS for 1% of repair time",
}
_OF_DELIVERY = {
    "share_of_undelivered": "Share of undelivered energy, %",
    "fussell_vesely": "Fussell-Vesely: share of the chance of undelivered power, %",
    "birnbaum": "Birnbaum: chance of undelivered power if down, less if up",
    "risk_achievement_worth": "Risk achievement worth, × the chance of undelivered power",
    "risk_reduction_worth": "Risk reduction worth, × the chance of undelivered power",
    "failure_rate_elasticity": "% of undelivered energy for 1% of failure rate",
    "repair_time_elasticity": "% of undelivered energy for 1% of repair time",
}


def shed_histogram(result: Assessment, *, ax: Axes | None = None) -> Axes:
    """Draw the probability of each range of shed, and that of shedding more, on a logarithmic scale.

    >>> import gridrel as gr
    >>> result = gr.assess(gr.load("cigre_b4"), cov=0.1, seed=1)
    >>> gr.plot.shed_histogram(result).get_xlabel()
    'Load shed, MW'
    """
    require_type(result, Assessment, "shed_histogram", _ASSESSMENT)
    ax, table = axes_for(ax), result.shed_distribution
    seen = table[table["probability"] > 0]
    if seen.empty:
        return nothing_to_show(ax, _NO_SHED)
    widths = seen["up_to_mw"] - seen["above_mw"]
    ranges = ax.bar(seen["above_mw"], seen["probability"], widths, align="edge", color=SKY, ec=PAPER, log=True)
    [more] = ax.plot(table["above_mw"], table["probability_above"], ".-", color=INK, lw=1, clip_on=False)
    legend(ax, [(ranges[0], "a shed in this range"), (more, "a shed above this")])
    decades = np.log10([seen["probability"].min() / 2, table["probability_above"].max() * 1.1])
    ax.set(xlim=(0, None), ylim=(10 ** np.floor(decades[0]), 10 ** np.ceil(decades[1])))
    plain_numbers(ax.xaxis)
    return framed(ax, "Load shed, MW", "Probability")


def eens_by_bus(result: Assessment, *, top: int = 15, ax: Axes | None = None) -> Axes:
    """Draw the expected energy not supplied at the ``top`` buses, with its uncertainty.

    >>> import gridrel as gr
    >>> ax = gr.plot.eens_by_bus(gr.assess(gr.load("cigre_b4"), cov=0.05, seed=1))
    >>> ax.get_yticklabels()[0].get_text()
    'Ba-B1'
    """
    require_type(result, Assessment, "eens_by_bus", _ASSESSMENT)
    shedding = result.by_bus[result.by_bus[_EENS] > 0]
    rows = shedding.nlargest(require_count("top", top), _EENS)
    ax = _energy_bars(rows, list(rows.index), None, ax)
    top_of(ax, len(rows), len(shedding), "buses that shed")
    return ax


def eens_by_cause(result: Assessment, *, ax: Axes | None = None) -> Axes:
    """Draw the expected energy not supplied by the kind of component that was out, with its uncertainty.

    >>> import gridrel as gr
    >>> ax = gr.plot.eens_by_cause(gr.assess(gr.load("cigre_b4"), cov=0.1, seed=1))
    >>> ax.get_yticklabels()[0].get_text()
    'converter'
    """
    require_type(result, Assessment, "eens_by_cause", _ASSESSMENT)
    rows = result.by_cause[result.by_cause[_EENS] != 0].sort_values(_EENS, ascending=False, kind="stable")
    return _energy_bars(rows, _causes(rows), [f"{share:.1%}" for share in rows["share_of_eens"]], ax)


def energy_balance(
    result: Assessment, *, by: Literal["term", "cause", "generator"] = "term", ax: Axes | None = None
) -> Axes:
    """Draw what the must-take generators do not deliver, by term; or their undelivered energy by cause or generator.

    >>> import gridrel as gr
    >>> result = gr.assess(gr.load("vsc_link"), undelivered="Sending G")
    >>> [label.get_text() for label in gr.plot.energy_balance(result).get_yticklabels()]
    ['curtailed', 'undelivered', 'losses']
    """
    require_type(result, Assessment, "energy_balance", _ASSESSMENT)
    require_choice("by", by, ("term", "cause", "generator"))
    if not result._of_delivery:
        raise InputError(f"energy_balance needs must-take generators, and the study had none. {HOW_TO_MARK}")
    if by == "term":
        rows, (available, *_, delivered) = result.energy_balance.iloc[1:-1], result.energy_balance["mwh_per_year"]
        notes = [f"{rounded(percent, 2)}%" for percent in rows["percent"]]
        ax = _energy_bars(rows, list(rows.index), notes, ax, "mwh_per_year", "MWh/yr")
        ax.set_title(
            f"{rounded(delivered)} of {rounded(available)} MWh/yr delivered", loc="right", size="small", color=SLATE
        )
        return ax
    table = result.by_cause if by == "cause" else result.by_generator
    rows = table[table[_UNDELIVERED] != 0].sort_values(_UNDELIVERED, ascending=False, kind="stable")
    if by == "generator":
        return _energy_bars(rows, list(rows.index), None, ax, _UNDELIVERED)
    return _energy_bars(
        rows, _causes(rows), [f"{share:.1%}" for share in rows["share_of_undelivered"]], ax, _UNDELIVERED
    )


def _causes(rows: pd.DataFrame) -> list[str]:
    return [noun(cause) if cause in KINDS else cause for cause in rows.index]


def _energy_bars(
    rows: pd.DataFrame, names: list[str], notes: list[str] | None, ax: Axes | None, column: str = _EENS, title: str = ""
) -> Axes:
    ax = axes_for(ax, height=bars_height(len(rows)))
    if rows.empty:
        return nothing_to_show(ax, _NO_SHED if column == _EENS else _NONE_LOST)
    values, (low, high, meaning) = rows[column].to_numpy(), interval(rows, column)
    ends = (np.maximum(low, np.minimum(values, 0.0)), high, meaning)
    return bars(ax, names, values, title or index_title(column), ends=ends, notes=notes)


def convergence(
    result: Assessment,
    *,
    index: Literal["eens_mwh_per_year", "lolp", "undelivered_mwh_per_year"] = "eens_mwh_per_year",
    ax: Axes | None = None,
) -> Axes:
    """Draw an index as the study went on, within its 95 % confidence band or, if enumerated, its bounds.

    Where a study of delivery lost no load, undelivered energy takes the place of EENS.

    >>> import gridrel as gr
    >>> result = gr.assess(gr.load("cigre_b4"), gr.MonteCarlo(samples=2000, seed=1))
    >>> gr.plot.convergence(result, index="lolp").get_ylabel()
    'LOLP'
    """
    require_type(result, Assessment, "convergence", _ASSESSMENT)
    require_choice("index", index, [name for name in (_EENS, "lolp", _UNDELIVERED) if name in result.convergence])
    index = "undelivered_mwh_per_year" if index == _EENS and result._only_delivery else index
    ax, table = axes_for(ax), result.convergence
    if not (table[index] > 0).any():
        return nothing_to_show(ax, _NONE_LOST if index == _UNDELIVERED else _NO_SHED)
    (low, high, meaning), effort = interval(table, index), table["samples"].to_numpy()
    low = np.maximum(low, 0.0)
    band = ax.fill_between(effort, low, high, color=SKY, alpha=0.35, linewidth=0)
    ax.vlines(effort[-1], low[-1], high[-1], color=SKY, linewidth=3)
    [course] = ax.plot(effort, table[index], ".-", color=BLUE)
    # No ± beside the band's name, where a standard error would be read as the band's reach.
    legend(ax, [(course, f"estimate, ending at {rounded(result.indices[index].value)}"), (band, meaning)])
    # The first upper bounds of an enumeration can be thousands of times the answer.
    ceiling = max(2 * table[index].max(), min(1.1 * high[-1], 10 * table[index].max()))
    if ax.get_ylim()[1] > ceiling:
        ax.set_ylim(max(0.0, low.min() - 0.05 * ceiling), ceiling)
    plain_numbers(ax.xaxis)
    if effort[-1] >= 20 * effort[0]:
        ax.set_xscale("log")
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 3) if effort[-1] < 1000 * effort[0] else (1,)))
        ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.0f}"))
        ax.xaxis.set_minor_formatter(NullFormatter())
    elif len(effort) == 1:
        ax.set_xticks(effort)
    plain_numbers(ax.yaxis)
    counted = {"sequential": "Years simulated", "enumeration": "States evaluated"}
    return framed(ax, counted.get(result.method, "States sampled"), index_title(index))


def importance(
    result: Importance,
    *,
    measure: str = "share_of_eens",
    by_part: bool = False,
    top: int = 15,
    ax: Axes | None = None,
) -> Axes:
    """Draw the ``top`` components, or with ``by_part`` the parts inside them, by a ``measure`` of the result.

    For a result that is of delivery, the share is that of the undelivered energy.

    >>> import gridrel as gr
    >>> ax = gr.plot.importance(gr.importance(gr.load("cigre_b4"), seed=1), top=2)
    >>> [label.get_text() for label in ax.get_yticklabels()]
    ['Cb-B1', 'Cb-B2']
    """
    require_type(result, Importance, "importance", "the result of gridrel.importance")
    titles = _OF_DELIVERY if result.of == "delivery" else _MEASURES
    measure = require_choice("measure", result._subject.column if measure == "share_of_eens" else measure, list(titles))
    table = result.by_part if by_part else result.table
    if table.empty:
        raise InputError("by_part needs components with an outage_model, and this grid has none")
    rows = table.dropna(subset=measure).sort_values(measure, ascending=False, kind="stable")
    rows = rows.head(require_count("top", top))
    ax = axes_for(ax, height=bars_height(len(rows)))
    if rows.empty:
        return nothing_to_show(ax, _NONE_LOST if result.of == "delivery" else _NO_SHED)
    factor = 100.0 if titles[measure].endswith("%") else 1.0
    values, (low, high, meaning) = factor * rows[measure].to_numpy(), interval(rows, measure)
    # What rounding leaves of a zero would be written as 4e-19.
    noise = 1e-12 * abs(values[np.isfinite(values)]).max(initial=0.0)
    bars(
        ax,
        [": ".join(name) if by_part else name for name in rows.index],
        values,
        titles[measure] + ("" if result.bus is None else f", at {result.bus}"),
        ends=(factor * low, factor * high, meaning),
        notes=["infinite" if np.isinf(value) else rounded(value * (abs(value) > noise), 2) for value in values],
    )
    top_of(ax, len(rows), len(table), "parts" if by_part else "components")
    return ax


def comparison(result: Comparison, *, index: str = "eens_mwh_per_year", ax: Axes | None = None) -> Axes:
    """Draw an index of each design, with its uncertainty, and note its difference from the first.

    Where the designs have must-take generators and none lost load, delivered energy takes the place of EENS.

    >>> import gridrel as gr
    >>> grid = gr.load("cigre_b4")
    >>> designs = {"today": grid, "less load": grid.copy().update("Ba-B1", load_mw=1500)}
    >>> ax = gr.plot.comparison(gr.compare(designs, gr.MonteCarlo(samples=500, seed=1)))
    >>> [label.get_text() for label in ax.get_yticklabels()]
    ['today', 'less load']
    """
    require_type(result, Comparison, "comparison", "the result of gridrel.compare")
    designs = result.assessments
    require_choice("index", index, [n for n in INDICES if all(n in own.indices for own in designs.values())])
    if index == _EENS and all(own._only_delivery for own in designs.values()):
        index = "delivered_mwh_per_year"
    estimates = [own.indices[index] for own in designs.values()]
    value, low, high = np.array([(each.value, each.lower, each.upper) for each in estimates]).T
    meaning = "bounds" if estimates[0].std_error is None else "95% confidence"
    ax = axes_for(ax, height=bars_height(2 * len(designs)))
    notes = [rounded(each, 5 if index.endswith("availability") else 3) for each in value]
    for row, label in enumerate(designs):
        if row and (change := result.differences[label].get(index)) is not None:
            notes[row] += f"\n{_change_in_words(change)}"
    bars(ax, list(map(str, designs)), value, index_title(index), ends=(low, high, meaning), notes=notes)
    ax.set_xlim(right=1.35 * ax.get_xlim()[1])
    return ax


def _change_in_words(change: Estimate) -> str:
    """Word a paired difference, which is often sure where the designs' own intervals overlap."""
    if change.lower == change.upper == 0:
        return "the same"
    if change.lower <= 0 <= change.upper:
        return "no sure difference"
    ends = sorted((abs(change.lower), abs(change.upper)))
    return f"{' to '.join(dict.fromkeys(rounded(end, 2) for end in ends))} {'less' if change.upper < 0 else 'more'}"
