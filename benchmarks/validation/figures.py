"""A published figure beside ours, and tables of them in Markdown."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from gridrel.studies.core.estimate import Estimate

Tables = dict[str, str]
"""Markdown tables, by the name of their place in the page."""

UNEXPLAINED = "**Unexplained**"


@dataclass(frozen=True)
class Figure:
    """One row. ``printed`` is spelled as in the source, with ``; `` between several numbers.

    Ours agrees if it rounds to the printed digits, or is ``within`` so much of them. Where either is sampled,
    two standard errors of the difference are allowed on top; ``std_error`` is that of the printed figure.
    """

    what: str
    source: str
    printed: str
    ours: float | Estimate | Sequence[float]
    reason: str = ""
    within: float = 0.0
    std_error: float = 0.0

    @property
    def agrees(self) -> bool:
        """Whether every number of the row does."""
        error = self.ours.std_error if isinstance(self.ours, Estimate) else None
        sampling = 2 * math.hypot(self.std_error, error or 0.0)
        return all(
            abs(value - float(text.replace(",", ""))) <= max(self.within, _last_digit(text) / 2) + sampling
            for text, value in self._pairs()
        )

    def cells(self) -> list[str]:
        """Return the row as text."""
        ours = "; ".join(_spelled_like(text, value) for text, value in self._pairs())
        if isinstance(self.ours, Estimate) and self.ours.std_error is not None:
            ours = repr(self.ours)
        printed = f"{self.printed} ± {self.std_error:,.{_decimals(self.printed)}f}"
        reason = self.reason or ("" if self.agrees else UNEXPLAINED)
        return [
            self.what,
            self.source,
            printed if self.std_error else self.printed,
            ours,
            verdict(self.agrees),
            reason,
        ]

    def _pairs(self) -> list[tuple[str, float]]:
        values = list(self.ours) if isinstance(self.ours, Sequence) else [float(self.ours)]
        return list(zip(self.printed.split("; "), values, strict=True))


def comparison(figures: Iterable[Figure]) -> str:
    """Return the table of some figures."""
    header = ["Figure", "Source", "Its value", "Ours", "Agrees", "Remark"]
    return markdown(header, (figure.cells() for figure in figures))


def markdown(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Return a table."""
    lines = [f"| {' | '.join(row)} |" for row in (header, *rows)]
    return "\n".join([lines[0], "|" + "---|" * len(header), *lines[1:]])


def verdict(holds: bool) -> str:
    """Word a verdict, so that what fails stands out."""
    return "yes" if holds else "**no**"


def scaled(index: Estimate, factor: float) -> Estimate:
    """Return an index in another unit."""
    error = None if index.std_error is None else factor * index.std_error
    return Estimate(factor * index.value, error, factor * index.lower, factor * index.upper)


def _decimals(text: str) -> int:
    return len(text.partition("e")[0].partition(".")[2])


def _last_digit(text: str) -> float:
    return 10.0 ** (int(text.partition("e")[2] or 0) - _decimals(text))


def _spelled_like(text: str, value: float) -> str:
    return format(value, f".{_decimals(text)}e" if "e" in text else f"z,.{_decimals(text)}f")
