"""The list of what a conversion drops, approximates or assumes."""

import warnings
from collections import Counter

from gridrel.errors import GridrelWarning


class Omissions:
    """Counts of what does not carry over exactly, each kind under one wording."""

    def __init__(self) -> None:
        self._counts: dict[str, Counter[str]] = {
            heading: Counter() for heading in ("Assumed", "Approximated", "Dropped")
        }

    def assume(self, what: str, count: int = 1) -> None:
        """Count values that the source lacks. A condition can serve as the count."""
        self._counts["Assumed"][what] += count

    def approximate(self, what: str, count: int = 1) -> None:
        """Count things that carry over in a simpler form."""
        self._counts["Approximated"][what] += count

    def drop(self, what: str, count: int = 1) -> None:
        """Count things that do not carry over."""
        self._counts["Dropped"][what] += count

    def report(self, lead: str) -> str:
        """Return ``lead`` and the list, and give the same as one warning unless the list is empty."""
        lines = [lead]
        for heading, counts in self._counts.items():
            if found := +counts:
                lines += [f"{heading}:", *(f"  {count:,} × {what}" for what, count in found.items())]
        text = "\n".join(lines)
        if len(lines) > 1:
            warnings.warn(text, GridrelWarning, stacklevel=3)
        return text
