"""The choices that a user makes when reading another tool's file."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class ImportOptions:
    """How to read a pandapower, MATPOWER or MatACDC file."""

    keep_min_p: bool = False
    """Keep generators' minimum outputs. They are dropped by default, since units can be shut down."""

    lift_placeholders: bool = False
    """Take a rating such as 9999 as no limit."""

    ac_file: Path | None = None
    """The AC file that pairs with a MatACDC DC file."""

    aggregate_ac: bool = False
    """Take each synchronous area as one AC bus."""
