"""What the ``availability`` and ``mmc`` commands print."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from gridrel.equipment.block import Block
from gridrel.equipment.fields import times
from gridrel.equipment.groups import Group
from gridrel.equipment.mmc import MMC
from gridrel.equipment.repairable import RepairableMMC
from gridrel.results import Result, flat


@dataclass(frozen=True, repr=False, eq=False)
class AvailabilityReport(Result):
    """The indices of several blocks. People see the tables of those named in ``detailed``."""

    blocks: Mapping[str, Block]
    detailed: Sequence[str]
    rating_mw: float | None = None
    hours: Sequence[float] = ()

    def __post_init__(self) -> None:
        times("hours", self.hours)

    def summary(self) -> str:
        """Return the verdict on each block that is shown in detail."""
        return "\n".join(self._verdict(self.blocks[name]) for name in self.detailed)

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return the indices, then each kind of table with the rows of all blocks."""
        by_block = {name: self._tables_of(block) for name, block in self.blocks.items()}
        stacked = {
            kind: pd.concat({name: flat(tables[kind]) for name, tables in by_block.items()}, names=["block", None])
            .reset_index("block")
            .reset_index(drop=True)
            for kind in next(iter(by_block.values()))
        }
        return {"blocks": self._overview(), **stacked}

    def _content(self) -> dict[str, Any]:
        blocks = {
            name: {"name": name, **block._indices(), **self._expected(block), **self._tables_of(block)}
            for name, block in self.blocks.items()
        }
        return {"blocks": blocks}

    def _titled(self) -> dict[str, pd.DataFrame]:
        shown = {"blocks": self._overview()} if len(self.blocks) > 1 else {}
        for name in self.detailed:
            block = self.blocks[name]
            for kind, table in self._tables_of(block).items():
                if block._part_count > 1 or not kind.startswith("sensitivity"):
                    shown[f"{kind.replace('_', ' ')}: {name}"] = table
        return shown

    def _verdict(self, block: Block) -> str:
        if self.rating_mw is None:
            return block.summary()
        expected = block.expected_capacity_mw(self.rating_mw)
        return f"{block.summary()} Expected capacity {expected:,.6g} MW of {self.rating_mw:,g} MW."

    def _expected(self, block: Block) -> dict[str, float]:
        return {} if self.rating_mw is None else {"expected_capacity_mw": block.expected_capacity_mw(self.rating_mw)}

    def _overview(self) -> pd.DataFrame:
        rows = {name: Block._indices(block) | self._expected(block) for name, block in self.blocks.items()}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("block")

    def _tables_of(self, block: Block) -> dict[str, pd.DataFrame]:
        tables = block.tables()
        if self.hours:
            course = block.availability_over_time(hours=self.hours)
            tables["over_time"] = pd.DataFrame({"hours": self.hours, "availability": course})
        return tables


def outermost(blocks: Mapping[str, Block]) -> list[str]:
    """Return the names of the blocks that are not part of another."""
    inside: set[int] = set()
    waiting = list(blocks.values())
    while waiting:
        if isinstance(block := waiting.pop(), Group):
            found = {id(member): member for member in block._members if id(member) not in inside}
            inside.update(found)
            waiting += found.values()
    return [name for name, block in blocks.items() if id(block) not in inside]


@dataclass(frozen=True, repr=False, eq=False)
class LifetimeReport(Result):
    """An MMC at chosen ages. ``target`` is the (reliability, years) for which its spares were chosen."""

    design: MMC
    years: Sequence[float]
    target: tuple[float, float] | None = None
    repairable: RepairableMMC | None = None

    def __post_init__(self) -> None:
        times("years", self.years)

    def summary(self) -> str:
        lines = [self.design.summary()]
        if self.target:
            reliability, years = self.target
            lines.append(
                f"Fewest spare submodules an arm for R({years:g} years) >= {reliability}: "
                f"{self.design.spare_submodules:,}, which give {self.design.reliability(years):.6f}."
            )
        return "\n".join(lines + ([self.repairable.summary()] if self.repairable else []))

    def _content(self) -> dict[str, Any]:
        content = self.design._content() | {"over_time": self.design._over_time(self.years)}
        if self.target:
            content["target"] = dict(zip(("reliability", "years"), self.target, strict=True))
        if self.repairable:
            content["repairable"] = self.repairable._indices()
        return content
