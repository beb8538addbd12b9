"""What every result can do: say its verdict, give its tables, and turn into JSON."""

import html
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

ROWS_SHOWN = 20


class Result(ABC):
    """The outcome of a study. Subclasses are frozen dataclasses with ``repr=False, eq=False``."""

    @abstractmethod
    def summary(self) -> str:
        """Return the verdict in plain words."""

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return every table by name, the main one first."""
        return {name: table for name, table in self._content().items() if isinstance(table, pd.DataFrame)}

    def to_dict(self) -> dict[str, Any]:
        """Return the object that the matching command prints as JSON."""
        return dict(plain(self._content()))

    def _content(self) -> dict[str, Any]:
        """Return what the tables and the JSON are made of: by default the public fields."""
        return {field.name: getattr(self, field.name) for field in fields(self) if field.name[0] != "_"}  # type: ignore[arg-type]

    def _titled(self) -> dict[str, pd.DataFrame]:
        """Return the tables for people, by title: by default all."""
        return {name.replace("_", " "): table for name, table in self.tables().items()}

    def _shown(self) -> dict[str, pd.DataFrame]:
        return {title: table for title, table in self._titled().items() if len(table)}

    def __repr__(self) -> str:
        parts = [self.summary()]
        for title, table in self._shown().items():
            text = as_text(table.head(ROWS_SHOWN)).to_string(index=False)
            parts.append(f"{title}\n{text}{_more_rows(table)}")
        return "\n\n".join(parts)

    def _repr_html_(self) -> str:
        return page_fragment(self.summary(), self._shown())


def page_fragment(summary: str, tables: Mapping[str, pd.DataFrame]) -> str:
    """Return HTML for a notebook. The classes keep MathJax from reading ``$`` in names as mathematics."""
    parts = [f"<p>{html.escape(line)}</p>" for line in summary.splitlines()]
    for title, table in tables.items():
        with pd.option_context("display.max_colwidth", None):
            body = as_text(table.head(ROWS_SHOWN)).to_html(index=False, escape=True, border=0)
        parts.append(f"<h4>{html.escape(title)}</h4>{body}{_more_rows(table)}")
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _more_rows(table: pd.DataFrame) -> str:
    return f"\n... and {len(table) - ROWS_SHOWN:,} more rows" if len(table) > ROWS_SHOWN else ""


def flat(table: pd.DataFrame) -> pd.DataFrame:
    """Return the table with its index as a column, if the index has a name."""
    return table.reset_index(drop=not any(table.index.names))


def as_text(table: pd.DataFrame) -> pd.DataFrame:
    """Return the table with every cell worded for people."""
    table = flat(table)
    return pd.DataFrame({str(key): [cell_text(cell, str(key)) for cell in table[key]] for key in table})


def cell_text(value: object, column: str = "") -> str:
    """Word one cell. The unit in the column's name decides the decimals."""
    value = plain(value)
    if value is None:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}"
    if isinstance(value, float):
        if column.endswith("_mw") and not column.startswith(("expected", "mean")):
            return f"{value:z,.2f}"
        if column.endswith(("_pu", "_ka")) or column in ("loading", "ratio"):
            return f"{value:z,.4f}"
        return f"{value:z,.0f}" if abs(value) >= 1e4 else f"{value:z,.5g}"
    if isinstance(value, list):
        return (" + " if column == "out" else ", ").join(cell_text(item) for item in value)
    if isinstance(value, dict):
        return ", ".join(f"{key}: {cell_text(item, column)}" for key, item in value.items())
    return str(value)


def plain(value: Any) -> Any:
    """Return the value in JSON's own types. NaN and infinity, which JSON lacks, become ``None``.

    A table with a named index becomes an object keyed by it, and any other a list of rows.
    """
    if isinstance(value, pd.DataFrame):
        keyed = value.index.name is not None
        return plain(value.to_dict("index") if keyed else flat(value).to_dict("records"))
    if isinstance(value, Mapping | pd.Series):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if hasattr(value, "_as_dict"):
        return plain(value._as_dict())
    if value is pd.NA or (isinstance(value, float) and not math.isfinite(value)):
        return None
    return value
