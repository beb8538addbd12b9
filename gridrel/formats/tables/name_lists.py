"""Several names in one cell."""

import itertools
import json
import re
from collections.abc import Collection, Sequence
from contextlib import suppress

from gridrel.accents import as_known
from gridrel.errors import InputError
from gridrel.formats.tables.cells import Cell, as_name, as_text, trimmed

_JOINT = " + "
_SEPARATORS = (r"\s\+\s", r"\n", ";", ",", r"\+")
_MOST_PARTS = 200


def known_name(cell: Cell, known: Collection[str]) -> str:
    """Return a cell as a name, spelled as the known one is. ``1.0`` is ``1``, unless ``1.0`` is known."""
    typed = as_known(as_text(cell), known)
    return typed if typed in known else as_name(cell)


def joined_names(names: Sequence[str], known: Collection[str] | None = None) -> str:
    """Return names as one cell: joined by ``+``, or as a JSON list where that could be read otherwise."""
    joined = _JOINT.join(names)
    with suppress(InputError):
        if (joined.split(_JOINT) if known is None else split_names(joined, known)) == list(names):
            return joined
    return json.dumps(list(names), ensure_ascii=False)


def split_names(cell: Cell, known: Collection[str], count: int | None = None) -> list[str]:
    """Return the names in a cell, of which there may be a known ``count``. They can also be a JSON list."""
    text = as_known(as_text(cell), known)
    if text in known and (count in (None, 1) or not _groupings(text, known, count)):
        return [text]
    with suppress(ValueError, RecursionError):
        if isinstance(listed := json.loads(text), list) and all(type(name) in (str, int) for name in listed):
            return [as_known(str(name).strip(), known) for name in listed]
    splits = [
        [known_name(name, known) for part in re.split(separator, text) if (name := trimmed(part))]
        for separator in (*_SEPARATORS, "|".join(_SEPARATORS))
    ]
    # A misspelt name should be reported alone, so take the split with the most known names.
    best = max(splits, key=lambda names: (_all_known(names, known), sum(n in known for n in names), len(names) > 1))
    if _all_known(best, known) and count in (None, len(best)):
        return best
    ways = _groupings(text, known, count)
    if len(ways) > 1:
        one, other = (json.dumps(way, ensure_ascii=False) for way in ways)
        raise InputError(f"can mean {one} or {other}; write one of these")
    return ways[0] if ways else best


def _all_known(names: Sequence[str], known: Collection[str]) -> bool:
    return bool(names) and all(name in known for name in names)


def _groupings(text: str, known: Collection[str], count: int | None) -> list[list[str]]:
    """Return up to two ways in which the text is known names joined by ``+``, which they may hold themselves."""
    joints = [found.start() for found in re.finditer(f"(?={re.escape(_JOINT)})", text)]
    if len(joints) > _MOST_PARTS:
        return []
    # By the position at which the next name starts, and then by the number of names so far.
    ways: dict[int, dict[int, list[list[str]]]] = {0: {0: [[]]}}
    for end in (*joints, len(text)):
        reached: dict[int, list[list[str]]] = {}
        for start, before in ways.items():
            if (name := as_known(text[start:end], known)) in known:
                for size, lists in before.items():
                    reached[size + 1] = [*reached.get(size + 1, []), *([*names, name] for names in lists)][:2]
        if reached:
            ways[end + len(_JOINT)] = reached
    whole = ways.get(len(text) + len(_JOINT), {})
    return [*itertools.chain(*whole.values())][:2] if count is None else whole.get(count, [])
