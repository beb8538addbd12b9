"""Building bipoles: a station, a line, or a whole balanced grid split into poles."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal

from gridrel.accents import as_known
from gridrel.equipment.block import Block
from gridrel.equipment.groups import Parallel, Series
from gridrel.errors import InputError, UnknownNameError, names_in, raise_faults, require_choice, suggestion
from gridrel.model.bases import OUTAGE_FIELDS, Component
from gridrel.model.components import CommonOutage, Converter, DCBus, DCLine
from gridrel.model.grid import Grid, checked_components
from gridrel.model.poles import POLES, dc_bus_of, dc_grids, split_buses
from gridrel.wording import remark, some_of

_HALVED = ("rating_mw", "max_rectifier_mw", "max_inverter_mw", "p_set_mw", "droop_mw_per_kv")
_NO_BREAKERS = {"breakers": "both", "breaker_failure_probability": 0.0}
_RULE = (
    "Each pole has half of its converter's ratings, set point and droop. Each pole and conductor has the outage data "
    "of the whole, which keeps the mean capacity, or one half of an equipment model that has two in parallel."
)
_RETURN_PATHS = {
    "metallic": "Each line has a return like its pole conductors, and one neutral in each DC grid is solidly earthed.",
    "earth": "The neutral of every station is solidly earthed, with no limit on the current.",
    "none": "The bipoles are rigid, with no return, and one neutral in each DC grid is solidly earthed.",
}


def bipolar_station(name: str, *, common_outage: Mapping[str, Any] | None = None, **fields: Any) -> list[Component]:
    """Return a station's two converters, ``"<name> positive"`` and ``"<name> negative"``.

    The fields are those of :class:`Converter`. Powers and the droop are the station's, and each pole gets half. Outage
    data is each pole's. ``common_outage`` is the outage data of what stops both, which is added as ``"<name> common"``.

    >>> import gridrel as gr
    >>> gr.bipolar_station("shore", ac_bus="city", dc_bus="landing", rating_mw=2000)[0]
    Converter('shore positive', ac_bus='city', dc_bus='landing', rating_mw=1000.0, pole='positive')
    """
    poles = _poles(Converter(name, **_without(fields, "pole", name)))
    return [*poles, *_common(name, poles, common_outage)]


def bipolar_line(
    name: str,
    *,
    metallic_return: bool | Mapping[str, Any] = True,
    common_outage: Mapping[str, Any] | None = None,
    **fields: Any,
) -> list[Component]:
    """Return a line's conductors: ``"<name> positive"``, ``"<name> negative"`` and ``"<name> return"``.

    The fields are those of :class:`DCLine`, and hold for each conductor. ``metallic_return`` is False for a line
    without one, or the fields in which it differs. ``common_outage`` is the outage data of what cuts the whole bundle,
    such as an anchor; it is added as ``"<name> common"``.

    >>> import gridrel as gr
    >>> route = {"from_bus": "sea", "to_bus": "landing", "length_km": 200, "r_ohm_per_km": 0.008}
    >>> anchor = {"failure_rate_per_100km_year": 0.02, "repair_hours": 1440}
    >>> gr.bipolar_line("export", **route, metallic_return=False, common_outage=anchor)[-1].failure_rate_per_year
    0.04
    """
    if not isinstance(metallic_return, bool | Mapping):
        raise InputError(
            f"{name!r}: metallic_return must be True, False or the return's own fields, not {metallic_return!r}"
        )
    line = DCLine(name, **_without(fields, "conductor", name))
    conductors = _conductors(
        line, {} if metallic_return is True else None if metallic_return is False else metallic_return
    )
    if isinstance(common_outage, Mapping) and "failure_rate_per_100km_year" in common_outage:
        # A common outage has no length, so a line checks these figures and adds them up.
        figures: dict[str, Any] = dict.fromkeys(OUTAGE_FIELDS) | dict(common_outage)
        along = dataclasses.replace(line, **figures)
        common_outage = {key: value for key, value in common_outage.items() if key != "failure_rate_per_100km_year"}
        common_outage["failure_rate_per_year"] = along._failure_rate()
    return [*conductors, *_common(name, conductors, common_outage)]


def split_poles(
    grid: Grid,
    return_path: Literal["metallic", "earth", "none"] = "metallic",
    *,
    buses: str | Iterable[str] | None = None,
) -> Grid:
    """Return a copy whose balanced DC grids are split into poles: all of them, or those that hold these DC ``buses``.

    Converters and lines are named as by :func:`bipolar_station` and :func:`bipolar_line`. Each pole has half of its
    converter's ratings, set point and droop, and a return is like a pole conductor. Each has the outage data of the
    whole, so the mean capacity stays the same. But of an equipment model with two halves in parallel, each pole gets
    one, and what is in series with them becomes a common outage.

    With ``"earth"`` every station's neutral is solidly earthed. Otherwise one in each DC grid is: that of the largest
    converter that holds a voltage, or else of the largest. The copy's description says all this.

    >>> import gridrel as gr
    >>> grid = gr.split_poles(gr.load("zhangbei"))
    >>> round(gr.shed_load(grid, out=["Beijing C positive"]).shed_mw)
    900
    """
    require_choice("return_path", return_path, tuple(_RETURN_PATHS))
    components = checked_components(grid)
    grids = _chosen(components, buses)
    chosen, earthed = {bus for own in grids for bus in own}, _earthed(components, grids, return_path == "earth")
    parts: dict[str, Sequence[Component]] = {}
    for component in components:
        parts[component.name] = [component]
        if isinstance(component, Converter | DCLine) and dc_bus_of(component) in chosen:
            parts[component.name] = _split(component, with_return=return_path == "metallic")
        elif isinstance(component, DCBus) and component.name in earthed:
            parts[component.name] = [dataclasses.replace(component, earth_r_ohm=0.0)]
    for outage in (component for component in components if isinstance(component, CommonOutage)):
        members = [
            part.name for name in outage.components for part in parts[name] if not isinstance(part, CommonOutage)
        ]
        parts[outage.name] = [dataclasses.replace(outage, components=members)]
    rule = f"Split into poles. {_RULE} {_RETURN_PATHS[return_path]}"
    return Grid(
        grid.name,
        description="\n".join(filter(None, [grid.description.rstrip(), rule])),
        hours_per_year=grid.hours_per_year,
        profiles=grid.profiles.copy(),
        profile_step_minutes=grid.profile_step_minutes,
    ).add(*(part for own in parts.values() for part in own))


def _without(fields: dict[str, Any], field: str, name: str) -> dict[str, Any]:
    if field in fields:
        raise InputError(f"{name!r}: a bipole has both poles, so leave out {field}")
    return fields


def _poles(converter: Converter) -> list[Converter | DCLine]:
    halves: dict[str, Any] = {field: mw / 2 for field in _HALVED if (mw := getattr(converter, field)) is not None}
    return [dataclasses.replace(converter, name=f"{converter.name} {pole}", pole=pole, **halves) for pole in POLES]


def _conductors(line: DCLine, of_return: Mapping[str, Any] | None) -> list[Converter | DCLine]:
    own: dict[str, Mapping[str, Any]] = {pole: {} for pole in POLES}
    if of_return is not None:
        # Outage data in another form takes the place of the poles', and does not add to it.
        fresh = dict.fromkeys(OUTAGE_FIELDS) if of_return.keys() & {"unavailability", "outage_model"} else {}
        own["return"] = {**_NO_BREAKERS, **fresh, **of_return}
    changes: list[dict[str, Any]] = [
        {"name": f"{line.name} {which}", **own[which], "conductor": which} for which in own
    ]
    return [dataclasses.replace(line, **each) for each in changes]


def _common(name: str, parts: Sequence[Component], outage: Mapping[str, Any] | None) -> list[CommonOutage]:
    if outage is None:
        return []
    if not isinstance(outage, Mapping) or not outage:
        example = "{'failure_rate_per_year': 0.1, 'repair_hours': 100}"
        raise InputError(f"{name!r}: common_outage must be outage data, such as {example}, not {outage!r}")
    return [CommonOutage(**{"name": f"{name} common", **outage, "components": [part.name for part in parts]})]


def _split(whole: Converter | DCLine, *, with_return: bool) -> list[Component]:
    parts = _poles(whole) if isinstance(whole, Converter) else _conductors(whole, {} if with_return else None)
    halves, shared = _halves(whole.outage_model)
    if halves:
        parts = [dataclasses.replace(part, outage_model=halves[at % 2]) for at, part in enumerate(parts)]
    common = (
        {"outage_model": Series(f"{whole.name} common", shared), "in_service": whole.in_service} if shared else None
    )
    return [*parts, *_common(whole.name, parts, common)]


def _halves(model: Block | None) -> tuple[Sequence[Block], list[Block]]:
    """Return the two equal halves that a model has in parallel, if it has just one such pair, and what else it has."""
    if isinstance(model, Parallel) and len(model.parts) == 2 and len(set(model.ratings or [1])) == 1 and not model.cap:
        return model.parts, []
    if isinstance(model, Series):
        inner = [_halves(part) for part in model.parts]
        if len(paired := [at for at, (halves, _) in enumerate(inner) if halves]) == 1:
            halves, shared = inner[paired[0]]
            return halves, shared + [part for at, part in enumerate(model.parts) if at != paired[0]]
    return (), []


def _chosen(components: list[Component], buses: str | Iterable[str] | None) -> list[list[str]]:
    """Return the DC grids to split: those asked for, or all that can be."""
    by_name, split = {c.name: c for c in components if isinstance(c, DCBus)}, split_buses(components)
    hindrance = {
        name: "has poles already" if name in split else "has poles = 1" * (bus.poles == 1)
        for name, bus in by_name.items()
    }
    if buses is not None:
        asked = [as_known(name, by_name) for name in names_in("buses", buses)]
        unknown = (
            f"buses: the grid has no DC bus called {n!r}{suggestion(n, by_name)}" for n in asked if n not in by_name
        )
        raise_faults(unknown, error=UnknownNameError)
        raise_faults(f"buses: {name!r} cannot be split, as it {hindrance[name]}" for name in asked if hindrance[name])
    grids = [own for own in dc_grids(components) if buses is None or set(own).intersection(asked)]
    kept = [f"{own[0]!r} {hindrance[own[0]]}" for own in grids if hindrance[own[0]]]
    if len(kept) == len(grids):
        raise InputError(f"there is no balanced DC grid of two poles to split{f': {some_of(kept)}' * bool(kept)}")
    if kept:
        remark(f"Some DC grids are left as they are: {some_of(kept)}.", 3)
    return [own for own in grids if not hindrance[own[0]]]


def _earthed(components: list[Component], grids: list[list[str]], everywhere: bool) -> set[str]:
    converters = [c for c in components if isinstance(c, Converter)]
    converters.sort(key=lambda c: (not c.in_service, c.control not in ("voltage", "droop"), -c.rating_mw))
    stations = [[c.dc_bus for c in converters if c.dc_bus in own] for own in map(set, grids)]
    return {bus for own in stations for bus in (own if everywhere else own[:1])}
