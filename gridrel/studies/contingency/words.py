"""How screening and cut sets word their findings."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from gridrel.errors import some_of
from gridrel.model.grid import COUNTED_AS

_NAMES_SHOWN = 3


def left_out_in_words(left_out: dict[str, tuple[str, ...]]) -> str:
    """Count what was left out by kind, and name it where there is little."""
    return ", ".join(
        f"{len(names):,} {COUNTED_AS[kind][len(names) > 1]}"
        + (f" ({', '.join(names)})" if len(names) <= _NAMES_SHOWN else "")
        for kind, names in left_out.items()
    )


def out_in_words(out: Sequence[str], capacity_left: Sequence[float]) -> str:
    """Return a contingency as people read it."""
    losses = zip(out, capacity_left, strict=True)
    return " + ".join(f"{name} (at {100 * left:.3g}%)" if left else name for name, left in losses) or "nothing"


def buses_in_words(powers_mw: dict[str, float]) -> str:
    """Return the buses with the most power, for a table's cell."""
    return some_of(sorted(powers_mw, key=lambda name: -round(powers_mw[name], 2)))


def without_blank_columns(columns: dict[str, Any]) -> pd.DataFrame:
    """Return a table for people, of the columns that say anything."""
    table = pd.DataFrame(columns)
    return table.loc[:, (table.notna() & (table != "")).any()]
