"""Charts of equipment: capacity tables, and the lifetime of an MMC against its redundancy."""

import dataclasses
from collections.abc import Iterable, Mapping

import numpy as np
from matplotlib.axes import Axes

from gridrel.equipment.block import Block
from gridrel.equipment.mmc import MMC
from gridrel.errors import InputError, require_positive, require_type
from gridrel.report.charts.axes import axes_for, framed, legend, plain_numbers
from gridrel.report.figures import rounded
from gridrel.report.palette import BLUE, SERIES
from gridrel.wording import counted

Designs = MMC | Mapping[str, MMC]

_MOST_LEVELS_NOTED = 9
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))


def capacity_table(block: Block, *, rating_mw: float | None = None, ax: Axes | None = None) -> Axes:
    """Draw the probability of each capacity level of a block, on a logarithmic scale.

    >>> import gridrel as gr
    >>> pole = gr.equipment.Unit("pole", unavailability=0.1, repair_hours=24)
    >>> ax = gr.plot.capacity_table(gr.equipment.Parallel("bipole", [pole, pole]), rating_mw=2000)
    >>> [text.get_text() for text in ax.texts]
    ['0.81', '0.18', '0.01']
    """
    require_type(block, Block, "capacity_table", "a block of gridrel.equipment")
    full = 100.0 if rating_mw is None else require_positive("rating_mw", rating_mw)
    ax, table = axes_for(ax), block.capacity_table
    capacity, probability = full * table["capacity"].to_numpy(), table["probability"].to_numpy()
    gap = abs(np.diff(capacity)).min(initial=full)
    ax.bar(capacity, probability, np.clip(0.8 * gap, 0.004 * full, 0.08 * full), color=BLUE, log=True)
    if len(table) <= _MOST_LEVELS_NOTED and gap >= 0.1 * full:
        ax.set_xticks(capacity, [rounded(level, 4) for level in capacity])
        for top in zip(capacity, probability, strict=True):
            text = rounded(top[1], 5 if top[1] > 0.9 else 3)
            ax.annotate(text, top, (0, 3), textcoords="offset points", ha="center", size="small")
    else:
        plain_numbers(ax.xaxis)
    floor = max(np.floor(np.log10(probability.min() / 2)), -16.0)
    ax.set(xlim=(-0.08 * full, 1.08 * full), ylim=(10**floor, min(10 ** (-0.08 * floor), 8.0)))
    unit = "% of the rating" if rating_mw is None else "MW"
    return framed(ax, f"Capacity of {block.name}, {unit}", "Probability")


def mmc_reliability(
    designs: Designs,
    *,
    spare_submodules: Iterable[int] | None = None,
    years: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the probability that an MMC lasts without repair, up to so many ``years``.

    ``designs`` is one MMC, or several by label. ``spare_submodules`` draws each with these numbers of spares.

    >>> import gridrel as gr
    >>> design = gr.equipment.MMC(submodules=159, submodule_failure_rate_per_year=0.01)
    >>> len(gr.plot.mmc_reliability(design, spare_submodules=[4, 8, 16]).lines)
    3
    """
    ax = _lifetimes("reliability", _labelled("mmc_reliability", designs, spare_submodules), years, ax)
    ax.set_ylim(0, 1.02)
    return framed(ax, "Time without repair, years", "Reliability", rules="both")


def mmc_hazard(
    designs: Designs,
    *,
    spare_submodules: Iterable[int] | None = None,
    years: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the failure rate of an MMC that has run so long. The arguments are those of :func:`mmc_reliability`.

    >>> import gridrel as gr
    >>> design = gr.equipment.MMC(submodules=159, submodule_failure_rate_per_year=0.01)
    >>> gr.plot.mmc_hazard(design, spare_submodules=[4, 8, 16]).get_ylabel()
    'Hazard rate, failures/yr'
    """
    ax = _lifetimes("hazard_per_year", _labelled("mmc_hazard", designs, spare_submodules), years, ax)
    ax.set_ylim(bottom=0)
    return framed(ax, "Time without repair, years", "Hazard rate, failures/yr", rules="both")


def _labelled(chart: str, designs: Designs, spares: Iterable[int] | None) -> list[tuple[str, MMC]]:
    given = list(designs.items()) if isinstance(designs, Mapping) and designs else [("", designs)]
    if spares is not None and not (isinstance(spares, Iterable) and (spares := list(spares))):
        raise InputError(f"spare_submodules must be a list of numbers, such as [4, 8], not {spares!r}")
    curves = []
    for label, design in given:
        require_type(design, MMC, chart, "a gridrel.equipment.MMC, or a mapping from label to MMC")
        assert isinstance(design, MMC)
        for variant in [dataclasses.replace(design, spare_submodules=n) for n in spares or ()] or [design]:
            count = variant.spare_submodules
            redundancy = f"{counted(count, 'spare')} ({count / variant.submodules:.1%})"
            words = [str(label), redundancy if spares or label == "" else ""]
            curves.append((", ".join(filter(None, words)), variant))
    return curves


def _lifetimes(quantity: str, curves: list[tuple[str, MMC]], years: float | None, ax: Axes | None) -> Axes:
    span = 2 * max(mmc.mttf_years for _, mmc in curves) if years is None else require_positive("years", years)
    ax, ages, entries = axes_for(ax), np.linspace(0, span, 400), []
    for number, (label, design) in enumerate(curves):
        colour, dashes = SERIES[number % len(SERIES)], _DASHES[number % len(_DASHES)]
        entries.append((ax.plot(ages, getattr(design, quantity)(ages), color=colour, ls=dashes)[0], label))
    legend(ax, entries, columns=max(1, 70 // (max(len(label) for label, _ in curves) + 6)))
    ax.set_xlim(0, span)
    return ax
