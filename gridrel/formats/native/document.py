"""The ``gridrel/1`` document: a grid as plain tables, whichever file holds them."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from gridrel.accents import as_known, twins
from gridrel.equipment.block import Block
from gridrel.equipment.fields import quoted
from gridrel.equipment.schema import blocks_from_tables, blocks_to_tables
from gridrel.errors import MOST_FAULTS, InputError, collecting, located, raise_faults, suggestion
from gridrel.formats.tables.headings import NOTE_COLUMNS
from gridrel.model.bases import Component
from gridrel.model.components import KINDS
from gridrel.model.grid import Grid
from gridrel.model.validation import duplicate_name, grid_faults, reference_faults, respelled
from gridrel.wording import remark

FORMAT = "gridrel/1"
MAX_COMPONENTS = 500_000

SETTINGS = ("name", "description", "hours_per_year", "profile_step_minutes")
KEYS = ("format", *SETTINGS, "profiles", "equipment", *KINDS, *NOTE_COLUMNS)

_NOTE_KEYS = (*NOTE_COLUMNS, "description")
_QUOTED = re.compile(r"""'[^']*'|"[^"]*"|; .*""")


@dataclass
class Unread:
    """The faults that a file's reader has found, and what they kept out of the document. Its lack is no new fault."""

    faults: list[str] = field(default_factory=list)
    fields: dict[tuple[str, int], set[str]] = field(default_factory=dict)
    """By a row's kind and position."""
    kinds: set[str] = field(default_factory=set)
    """The tables of which whole rows are missing, which can be "equipment" and "profiles" too."""
    models: set[str] = field(default_factory=set)


def grid_from_document(
    document: Mapping[str, Any],
    read_profiles: Callable[[Any], Any] = lambda profiles: profiles,
    place_of: Callable[[str, int], str] | None = None,
    *,
    source: object,
    unread: Unread | None = None,
) -> Grid:
    """Return the grid that a document holds, or raise every fault at once.

    ``read_profiles`` turns the value of ``profiles`` into what ``Grid.profiles`` takes, and places its own
    faults. ``place_of`` says where the file keeps a row, given its kind and its position from 0.
    ``source`` leads all other faults.
    """
    with located(source):
        check_format(document)
        check_count(sum(len(rows) for kind in KINDS if isinstance(rows := document.get(kind), list)))
    faults, unread = _Faults(source), unread or Unread()
    faults.add(unread.faults, "")
    faults.add(unknown_keys(document))
    grid = Grid()
    for key in SETTINGS:
        with faults.collecting():
            setattr(grid, key, document.get(key, getattr(grid, key)))
    profiles: list[str] | None = None
    with faults.collecting(""):
        table = read_profiles(document["profiles"]) if "profiles" in document else None
        with faults.collecting():
            stated = grid.profile_step_minutes if "profile_step_minutes" in document else None
            grid = Grid(
                grid.name,
                description=grid.description,
                hours_per_year=grid.hours_per_year,
                profiles=table,
                profile_step_minutes=stated,
            )
            profiles = list(grid.profiles)
    components = _components(document, None if "profiles" in unread.kinds else profiles, place_of, faults, unread)
    raise_faults(faults.found)
    for spellings in twins(component.name for component in components):
        name = min(spellings, key=len)
        remark(f"{source}: two components are called {name!r}, with the accents stored in two ways; rename one")
    return grid.add(*components)


def _components(
    document: Mapping[str, Any],
    profiles: Collection[str] | None,
    place_of: Callable[[str, int], str] | None,
    faults: "_Faults",
    unread: Unread,
) -> list[Component]:
    """Return the sound components. The faults of each, and those between them, go to ``faults``."""
    models = _models(document, unread, faults)
    rows = [(kind, number, row) for kind in KINDS for number, row in enumerate(_rows(document, kind, faults))]
    kinds = {_name_of(row): kind for kind, _, row in reversed(rows) if "name" in row}

    components, places, rejected, seen = [], {}, [], dict[str, tuple[str, bool]]()
    for kind, number, given in rows:
        unnamed = None if "name" in given else f"{faults.source}: row {number + 1} of {kind}"
        place = place_of(kind, number) if place_of else unnamed
        row = {key: value for key, value in given.items() if key not in _NOTE_KEYS}
        row |= respelled(kind, row, kinds, profiles or ())
        component, own = _component(kind, row, models, unread.fields.get((kind, number), ()))
        name = _name_of(row)
        if component is None:
            rejected.append((kind, row, place))
        else:
            components.append(component)
            places[id(component)] = place
        # Between sound components, grid_faults finds this.
        if "name" in row and name in seen and not (component and seen[name][1]):
            own.append(duplicate_name(kind, name, seen[name][0]))
        seen.setdefault(name, (kind, component is not None))
        faults.add(own, place)
    for kind, row, place in rejected:
        lead = f"{kind} {_name_of(row)!r}" if "name" in row else kind
        faults.add((f"{lead}: {fault}" for fault in reference_faults(kind, row, kinds, profiles, unread.kinds)), place)
    for component, fault in grid_faults(components, profiles, kinds, unread.kinds):
        faults.add([fault], places[id(component)])
    return components


def unknown_keys(document: Mapping[str, Any]) -> Iterator[str]:
    """Yield a fault for each key at the top of a document that the format lacks."""
    listed = f"; the keys are {', '.join(key for key in KEYS if key not in NOTE_COLUMNS)}, and notes"
    return (f"unknown key {key!r}{suggestion(key, KEYS) or listed}" for key in document if key not in KEYS)


def _name_of(row: Mapping[str, Any]) -> str:
    return str(row.get("name")).strip()


class _Faults:
    """Faults with their places. It gives up at a number that nobody would read, since hints take time."""

    def __init__(self, source: object) -> None:
        self.source = source
        self.found: list[str] = []

    def add(self, faults: Iterable[str], place: str | None = None) -> None:
        for fault in faults:
            self.found.append(fault if place == "" else f"{place or self.source}: {fault}")
            if len(self.found) > MOST_FAULTS:
                raise_faults(self.found)

    @contextmanager
    def collecting(self, place: str | None = None) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.add(error.faults, place)
        except OverflowError:
            self.add(["a number is too large"], place)


def check_format(document: Mapping[str, Any]) -> None:
    """Refuse a document that does not say that it is in this format."""
    if "format" not in document:
        raise InputError(f'format is missing; a grid file starts with format = "{FORMAT}"')
    if str(document["format"]).strip().lower() != FORMAT:
        raise InputError(f"format is {document['format']!r}, and this version of gridrel reads {FORMAT!r}")


def check_count(components: int) -> None:
    """Refuse more components than any real grid has."""
    if components > MAX_COMPONENTS:
        raise InputError(f"{components:,} components are over the limit of {MAX_COMPONENTS:,}")


def profiles_used(document: Mapping[str, Any]) -> list[str]:
    """Return the profiles that the components of a document name, which may not be valid yet."""
    tables = [rows for kind in KINDS if isinstance(rows := document.get(kind), list)]
    names = (row.get("profile") for rows in tables for row in rows if isinstance(row, Mapping))
    used: dict[str, None] = {}
    for name in names:
        if isinstance(name, str | int):
            used[as_known(str(name).strip(), used)] = None
    return list(used)


def has_notes(document: Mapping[str, Any]) -> bool:
    """Say whether a valid document holds notes, for which a grid has no place."""
    rows = (row for kind in KINDS for row in document.get(kind, ()))
    equipment = document.get("equipment", {})
    return (
        any(key in document for key in NOTE_COLUMNS)
        or any(key in row for row in rows for key in _NOTE_KEYS)
        or equipment_of(document) != equipment
    )


def equipment_of(document: Mapping[str, Any]) -> Any:
    """Return the tables of the equipment models, without their notes."""

    def bare(value: Any) -> Any:
        if isinstance(value, list):
            return [bare(inner) for inner in value]
        if not isinstance(value, Mapping):
            return value
        # A model or a state may be called "notes", and its value is no text.
        return {key: bare(inner) for key, inner in value.items() if not (key in _NOTE_KEYS and isinstance(inner, str))}

    return bare(document.get("equipment", {}))


def _models(document: Mapping[str, Any], unread: Unread, faults: _Faults) -> Mapping[str, Block | None] | None:
    """Return the equipment models by name, with None for their blocks if any has faults, or None if unreadable."""
    tables = equipment_of(document)
    models = dict.fromkeys(tables) if isinstance(tables, Mapping) else None
    with faults.collecting():
        try:
            models = {**blocks_from_tables(tables)}
        except InputError as error:
            leads = tuple(f"block {quoted(name)}" for name in unread.models)
            raise_faults(fault for fault in error.faults if not fault.startswith(leads))
    return None if "equipment" in unread.kinds else models


def _rows(document: Mapping[str, Any], kind: str, faults: _Faults) -> list[Mapping[str, Any]]:
    rows = document.get(kind, [])
    if isinstance(rows, list) and all(isinstance(row, Mapping) for row in rows):
        return rows
    faults.add([f"{kind} must be a list of tables: in TOML, write [[{kind}]] above each one"])
    return []


def _component(
    kind: str, row: Mapping[str, Any], models: Mapping[str, Block | None] | None, unread: Collection[str]
) -> tuple[Component | None, list[str]]:
    """Return a component if it is whole and sound, and its faults, but for those about its ``unread`` fields."""
    fields, component = dict(row), None
    faults: list[str] = []
    if (model := fields.get("outage_model")) is not None:
        name = as_known(str(model) if str(model) in (models or ()) else str(model).strip(), models or ())
        fields["outage_model"] = (models or {}).get(name)
        if models is not None and name not in models:
            hint = suggestion(model, models) or "; define it under equipment"
            faults.append(f"{kind} {row.get('name')!r}: outage_model {model!r} does not exist{hint}")
    own: list[str] = []
    try:
        with collecting(own):
            component = KINDS[kind](**fields)
    except OverflowError:
        own.append("a number is too large")
    if unread:
        return None, faults + [fault for fault in own if not _follows_from(fault, row, unread)]
    return component, faults + own


def _follows_from(fault: str, row: Mapping[str, Any], unread: Collection[str]) -> bool:
    lacking = {name for name in unread if name not in row}
    return not lacking.isdisjoint(re.findall(r"\w+", _QUOTED.sub("", fault).partition(": ")[2]))


def grid_to_document(grid: Grid) -> dict[str, Any]:
    """Return a valid grid as plain values, without its profiles or the fields that are at their default."""
    components = grid._checked()
    rows = [component._stated() for component in components]
    modelled = [row for row in rows if "outage_model" in row]
    equipment, names = blocks_to_tables([row["outage_model"] for row in modelled])
    for row, name in zip(modelled, names, strict=True):
        row["outage_model"] = name

    document: dict[str, Any] = {"format": FORMAT}
    blank = Grid()
    document |= {key: _plain(getattr(grid, key)) for key in SETTINGS if getattr(grid, key) != getattr(blank, key)}
    for kind in KINDS:
        table = [row for row, component in zip(rows, components, strict=True) if component.kind == kind]
        if table:
            document[kind] = [{key: _plain(value) for key, value in row.items()} for row in table]
    if equipment:
        document["equipment"] = equipment
    return document


def _plain(value: Any) -> Any:
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return list(value) if isinstance(value, tuple) else value
