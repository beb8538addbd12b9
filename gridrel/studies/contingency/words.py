"""How screening and cut sets word their findings."""

from typing import Any

import pandas as pd

from gridrel.model.components import noun
from gridrel.wording import some_of

_NAMES_SHOWN = 3


def left_out_in_words(left_out: dict[str, tuple[str, ...]]) -> str:
    """Count what was left out by kind, and name it where there is little."""
    return ", ".join(
        f"{len(names):,} {noun(kind, plural=len(names) > 1)}"
        + (f" ({', '.join(names)})" if len(names) <= _NAMES_SHOWN else "")
        for kind, names in left_out.items()
    )


def buses_in_words(powers_mw: dict[str, float]) -> str:
    """Return the buses with the most power, for a table's cell."""
    return some_of(sorted(powers_mw, key=lambda name: -round(powers_mw[name], 2)))


def losers_in_words(undelivered_mw: dict[str, float]) -> str:
    """Return the generators that lose most, without those that take their place."""
    return buses_in_words({name: mw for name, mw in undelivered_mw.items() if mw > 0})


def without_blank_columns(columns: dict[str, Any]) -> pd.DataFrame:
    """Return a table for people, of the columns that say anything."""
    table = pd.DataFrame(columns)
    return table.loc[:, (table.notna() & (table != "")).any()]
