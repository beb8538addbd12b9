"""The list of what a conversion drops, approximates or assumes."""

from collections import Counter
from collections.abc import Callable

from gridrel.wording import remark, term


class Omissions:
    """Counts of what does not carry over exactly, each kind under one wording."""

    def __init__(self) -> None:
        self._counts = {heading: Counter[str]() for heading in ("Assumed", "Approximated", "Dropped")}
        self._remedies: dict[str, tuple[str, str]] = {}

    def assume(self, what: str, count: int = 1) -> None:
        """Count values that the source lacks. A condition can serve as the count."""
        self._counts["Assumed"][what] += count

    def approximate(self, what: str, count: int = 1) -> None:
        """Count things that carry over in a simpler form."""
        self._counts["Approximated"][what] += count

    def drop(self, what: str, count: int = 1) -> None:
        """Count things that do not carry over."""
        self._counts["Dropped"][what] += count

    def advise(self, what: str, setting: str, effect: str) -> None:
        """Name, beside an entry of the list, the setting that changes it."""
        self._remedies[what] = setting, effect

    def report(self, lead: str) -> str:
        """Return ``lead`` and the list, and give the same as one warning unless the list is empty."""
        # A grid stores this text, so only the warning is in a front end's terms.
        if lines := self._lines(str):
            remark("\n".join([lead, *self._lines(term)]), stacklevel=3)
        return "\n".join([lead, *lines])

    def _lines(self, named: Callable[[str], str]) -> list[str]:
        hints = {what: f" ({named(setting)} {effect})" for what, (setting, effect) in self._remedies.items()}
        lines = []
        for heading, counts in self._counts.items():
            if found := +counts:
                lines += [f"{heading}:", *(f"  {n:,} × {what}{hints.get(what, '')}" for what, n in found.items())]
        return lines
