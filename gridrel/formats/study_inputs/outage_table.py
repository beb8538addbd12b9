"""Adding outage data to a grid, from a table or from a paper."""

import dataclasses
import itertools
import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import pandas as pd

from gridrel.errors import MOST_FAULTS, InputError, collecting, raise_faults, require_type, suggestion
from gridrel.formats.foreign.draft import UNKNOWN_LENGTH_KM
from gridrel.formats.study_inputs.outage_rules import OutageRule, is_named_set, outage_rules
from gridrel.model.bases import OUTAGE_FIELDS, Component, Fallible
from gridrel.model.components import DCLine
from gridrel.model.grid import Grid
from gridrel.wording import remark

OutageSource: TypeAlias = str | os.PathLike[str] | pd.DataFrame


def with_outages(grid: Grid, source: OutageSource) -> Grid:
    """Return a copy of a grid with outage data from a CSV or Excel file, a DataFrame, or a paper.

    A row is for the component with its ``name``, or for a ``kind``: ``converter``, ``dc_line`` and so on, or
    more narrowly ``cable``, ``overhead``, ``vsc``, ``mmc`` or ``lcc``. The narrowest row replaces all of a
    component's outage data. Rows by kind pass over components with ``unavailability = 0``. The sets from the
    papers are ``"xie2017"``, ``"guo2015"`` and ``"vsc_mtdc"``. The set ``"offshore"`` is partly assumed.

    >>> import gridrel as gr
    >>> table = pd.DataFrame({"name": ["Cb-B2"], "unavailability": [0.01]})
    >>> with_outages(gr.load("cigre_b4"), table)["Cb-B2"].unavailability
    0.01

    Reference: Xie, Bie, Lin and Zheng (2017), Table 2; Guo, Wang, Hou and Xu (2015), Tables 1 to 3.
    """
    require_type(grid, Grid, "with_outages", "a grid and then the outage data")
    return each_with_outages([grid], source)[0]


def each_with_outages(grids: Sequence[Grid], source: OutageSource) -> list[Grid]:
    """Return variants of a grid with the same outage data. A name needs to be in only one of them."""
    contents = [grid._checked() for grid in grids]
    everything = list(itertools.chain(*contents))
    models = (block for component in everything if (block := getattr(component, "outage_model", None)))
    faults: list[str] = []
    rules = outage_rules(source, {c.name for c in everything}, {block.name: block for block in models}, faults)
    by_name = {rule.selects["name"]: rule for rule in rules if "name" in rule.selects}
    by_kind = sorted((rule for rule in rules if "name" not in rule.selects), key=lambda r: -len(r.selects))
    idle = [rule for rule in by_kind if not any(_is_for(rule, component) for component in everything)]
    if len(idle) == len(rules) and not faults:
        faults += [f"{rule.place}: the grid has no {rule.subject} that can fail" for rule in idle]
    faults += itertools.islice(_name_faults(by_name, everything), MOST_FAULTS + 1)
    with collecting(faults):
        changed = [_applied(components, by_name, by_kind) for components in contents]
    raise_faults(faults)

    pairs = list(zip(everything, itertools.chain(*changed), strict=True))
    notes = [*_notes(pairs, by_name, is_named_set(source))]
    if is_named_set(source):
        notes += [f"the grid has no {' or '.join(rule.subject for rule in idle)}"] * bool(idle)
    else:
        notes += [f"{rule.place}: not used, as the grid has no {rule.subject} that can fail" for rule in idle]
    if notes:
        remark(f"outage data: {'; '.join(notes)}", stacklevel=3)
    return [grid.copy()._rebuild(components) for grid, components in zip(grids, changed, strict=True)]


def _is_for(rule: OutageRule, component: Component) -> bool:
    # Importers mark their stand-ins, such as the converter in front of a DC load, as never failing.
    return rule.matches(component) and getattr(component, "unavailability", None) != 0


def _name_faults(by_name: Mapping[str, OutageRule], components: Sequence[Component]) -> Iterator[str]:
    named: dict[str, list[Component]] = {}
    for component in components:
        named.setdefault(component.name, []).append(component)
    for name, rule in by_name.items():
        if name not in named:
            hint = suggestion(name, named) or "; a whole kind goes in the column kind"
            yield f"{rule.place}: the grid has no component called {name!r}{hint}"
        elif not all(isinstance(component, Fallible) for component in named[name]):
            yield f"{rule.place}: {name!r} is an AC bus, which cannot fail"
        elif not any(map(rule.matches, named[name])):
            stated = {field: getattr(named[name][0], field, None) for field in rule.selects}
            field = next(field for field, value in stated.items() if value != rule.selects[field])
            yield f"{rule.place}: the {field} of {name!r} is {stated[field]}, not {rule.selects[field]}"


def _applied(
    components: Sequence[Component], by_name: Mapping[str, OutageRule], by_kind: Sequence[OutageRule]
) -> list[Component]:
    changed = []
    faults: dict[str, list[str]] = {}
    for component in components:
        rule = by_name.get(component.name) if isinstance(component, Fallible) else None
        own = [rule] if rule and rule.matches(component) else []
        rules = own + [rule for rule in by_kind if _is_for(rule, component)]
        try:
            changed.append(_changed(component, rules) if rules else component)
        except InputError as error:
            place = next((rule for rule in rules if _has_outage_data(rule)), rules[0]).place
            # One component shows what is wrong with a row for a whole kind.
            faults.setdefault(place, [f"{place}: {fault}" for fault in error.faults])
    raise_faults(itertools.chain(*faults.values()))
    return changed


def _has_outage_data(rule: OutageRule) -> bool:
    return any(field in rule.values for field in OUTAGE_FIELDS)


def _changed(component: Component, rules: Sequence[OutageRule]) -> Component:
    """Return a component with the outage data and the length of the narrowest rules that give them."""
    fields: dict[str, Any] = {}
    if rule := next(filter(_has_outage_data, rules), None):
        fields = {field: None for field in OUTAGE_FIELDS if hasattr(component, field)} | dict(rule.values)
    if lengths := [rule.values["length_km"] for rule in rules if "length_km" in rule.values]:
        fields["length_km"] = lengths[0]
    for field in fields:
        if not hasattr(component, field):
            raise InputError(f"{component.kind} {component.name!r}: {field} is for lines only")
    if lengths and isinstance(component, DCLine) and lengths[0] != component.length_km:
        if lengths[0] <= 0:
            raise InputError(f"dc_line {component.name!r}: length_km must be above 0, not {lengths[0]:g}")
        fields["r_ohm_per_km"] = component.r_ohm_per_km * component.length_km / lengths[0]
    return dataclasses.replace(component, **fields)


def _notes(
    pairs: Sequence[tuple[Component, Component]], by_name: Mapping[str, OutageRule], named_set: bool
) -> Iterator[str]:
    """Yield what the user may not have meant, given each component before and after."""
    if unmeasured := [new for old, new in pairs if new is not old and _has_no_real_length(new)]:
        yield (
            f"a rate per 100 km was put on {_counted(unmeasured)} of {UNKNOWN_LENGTH_KM:g} km, the length "
            "that an import gives where the file has none, so failures are far too rare: give length_km in "
            "an outage table"
        )
    replaced = [new for old, new in pairs if new.name not in by_name and _outage(old) not in ((), _outage(new))]
    if replaced:
        yield f"it replaces that of {_counted(replaced)}"
    # Busbars seldom have outage data, so they are not worth a remark.
    bare = [new for _, new in pairs if isinstance(new, Fallible) and new.kind != "dc_bus" and not _outage(new)]
    if named_set and bare:
        yield f"the set has none for {_counted(bare)}, and what has none never fails"


def _has_no_real_length(component: Component) -> bool:
    if not isinstance(component, DCLine):
        return False
    return component.length_km == UNKNOWN_LENGTH_KM and bool(component.failure_rate_per_100km_year)


def _outage(component: Component) -> tuple[tuple[str, Any], ...]:
    values = ((field, getattr(component, field, None)) for field in OUTAGE_FIELDS)
    return tuple((field, value) for field, value in values if value is not None)


def _counted(components: Iterable[Component]) -> str:
    return ", ".join(f"{count} × {kind}" for kind, count in Counter(c.kind for c in components).items())
