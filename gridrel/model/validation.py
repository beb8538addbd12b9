"""Faults between components: each is valid alone, and the grid is not."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any

from gridrel.accents import as_known
from gridrel.errors import suggestion
from gridrel.model.bases import Component
from gridrel.model.components import KINDS, Converter, DCBus, DCLine, Generator, bus_fields
from gridrel.model.poles import dc_bus_of, pole_faults, split_buses


def grid_faults(
    components: Sequence[Component],
    profiles: Collection[str] | None,
    rejected: Mapping[str, str] | None = None,
    unread_kinds: Collection[str] = (),
) -> Iterator[tuple[Component, str]]:
    """Yield every fault between these components, with the one to mend.

    ``rejected`` gives the kind of each component that had faults of its own, so that naming one is no further
    fault. Nor is naming any of the ``unread_kinds``. ``profiles`` is None if the profiles could not be read.
    """
    by_name: dict[str, Component] = {}
    for component in components:
        first = by_name.setdefault(component.name, component)
        if first is not component:
            yield component, duplicate(component, first.kind)
    kinds = {**(rejected or {}), **{name: component.kind for name, component in by_name.items()}}
    voltage_holders: dict[tuple[str, str], Converter] = {}
    slacks: dict[str, Generator] = {}
    # What could not be read may be what names a pole.
    split, unread = split_buses(components), {*unread_kinds, *(kinds[name] for name in kinds.keys() - by_name.keys())}
    knows_all_poles = unread.isdisjoint(("converter", "dc_line"))
    for component in components:
        faults = [*reference_faults(component.kind, vars(component), kinds, profiles, unread_kinds)]
        if isinstance(component, Converter | DCLine):
            faults += pole_faults(component, by_name.get(dc_bus_of(component)), split)
        elif isinstance(component, DCBus) and knows_all_poles:
            faults += pole_faults(component, component, split)
        match component:
            case DCLine():
                faults += _line_faults(by_name.get(component.from_bus), by_name.get(component.to_bus))
            case Converter(control="voltage", in_service=True):
                other = voltage_holders.setdefault((component.dc_bus, component.pole), component)
                if other.v_set_pu != component.v_set_pu:
                    faults.append(f"v_set_pu differs from that of {other.name!r}, which holds the same bus")
            case Generator(slack_angle_degree=float(angle), in_service=True):
                if (slack := slacks.setdefault(component.bus, component)).slack_angle_degree != angle:
                    faults.append(f"slack_angle_degree differs from that of {slack.name!r}, which holds the same bus")
        yield from ((component, f"{component.kind} {component.name!r}: {fault}") for fault in faults)


def respelled(
    kind: str, fields: Mapping[str, Any], names: Collection[str], profiles: Collection[str]
) -> dict[str, Any]:
    """Return the fields that name something with its accents in another Unicode form, spelled as it is declared."""
    known = {**dict.fromkeys(bus_fields(KINDS[kind]), names), "profile": profiles}
    spelled: dict[str, Any] = {key: as_known(fields[key], known[key]) for key in known if key in fields}
    if isinstance(members := fields.get("components"), list | tuple):
        spelled["components"] = type(members)(as_known(member, names) for member in members)
    return {key: value for key, value in spelled.items() if value != fields[key]}


def reference_faults(
    kind: str,
    fields: Mapping[str, Any],
    kinds: Mapping[str, str],
    profiles: Collection[str] | None,
    unread_kinds: Collection[str] = (),
) -> Iterator[str]:
    """Yield the faults of the names in a component's fields, which may have other faults too."""
    for field, wanted in bus_fields(KINDS[kind]).items():
        bus = _text(fields.get(field))
        if bus and kinds.get(bus) != wanted and (bus in kinds or wanted not in unread_kinds):
            yield _bus_fault(field, bus, wanted, kinds)
    if kind == "common_outage" and isinstance(members := fields.get("components"), list | tuple):
        named = (name for name in map(_text, members) if name and (name in kinds or not unread_kinds))
        yield from _member_faults(named, kinds)
    profile = _text(fields.get("profile")) if hasattr(KINDS[kind], "profile") else ""
    if profile and profiles is not None and profile not in profiles:
        hint = suggestion(profile, profiles) if profiles else "; the grid has no profiles"
        yield f"profile {profile!r} is not a column of the profiles{hint}"


def _text(value: object) -> str:
    return value.strip() if isinstance(value, str) else ""


def duplicate(component: Component, taken_by: str) -> str:
    """Word the fault of a name that is used twice."""
    return duplicate_name(component.kind, component.name, taken_by)


def duplicate_name(kind: str, name: str, taken_by: str) -> str:
    """Word that fault for a row that is no component yet."""
    return f"{kind} {name!r}: duplicate name, already used by a {taken_by}; rename one of them"


def _bus_fault(field: str, bus: str, wanted: str, kinds: Mapping[str, str]) -> str:
    hint = suggestion(bus, (name for name, kind in kinds.items() if kind == wanted))
    if bus not in kinds:
        return f"{field} {bus!r} does not exist{hint or f'; add a bus of kind {wanted}'}"
    joint = "; only a converter joins AC to DC" if kinds[bus].endswith("_bus") else ""
    return f"{field} {bus!r} is of kind {kinds[bus]}, not {wanted}{joint}{hint}"


def _line_faults(one: Component | None, other: Component | None) -> Iterator[str]:
    if isinstance(one, DCBus) and isinstance(other, DCBus):
        for field in ("vn_kv", "poles"):
            if getattr(one, field) != getattr(other, field):
                yield (
                    f"from_bus {one.name!r} has {field} = {getattr(one, field):g} and to_bus {other.name!r} has "
                    f"{getattr(other, field):g}; make them equal, or join them with a dcdc"
                )


def _member_faults(members: Iterable[str], kinds: Mapping[str, str]) -> Iterator[str]:
    for member in members:
        if member not in kinds:
            yield f"components names {member!r}, which does not exist{suggestion(member, kinds)}"
        elif kinds[member] in ("ac_bus", "common_outage"):
            yield f"components names the {kinds[member]} {member!r}; list the equipment that goes out instead"
