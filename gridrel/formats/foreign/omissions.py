"""The list of what a conversion drops, approximates or assumes."""

from collections import Counter
from collections.abc import Callable, Iterable

from gridrel.wording import remark, term

REACTIVE_POWER = "reactive power"
AC_VOLTAGE = "AC voltage"
AC_LOSSES = "AC resistance and charging"


class Omissions:
    """Counts of what does not carry over exactly, each kind under one wording.

    An entry can change a result unless it is counted by :meth:`ignore`, or its wording is among ``harmless``.
    """

    def __init__(self, harmless: Iterable[str] = ()) -> None:
        self._counts = {heading: Counter[str]() for heading in ("Doubtful", "Dropped", "Approximated", "Assumed")}
        self._harmless = set(harmless)
        self._remedies: dict[str, tuple[str, str]] = {}

    def doubt(self, what: str, count: int = 1) -> None:
        """Count values that carry over, but are unlikely to be meant. A condition can serve as the count."""
        self._counts["Doubtful"][what] += count

    def assume(self, what: str, count: int = 1) -> None:
        """Count values that the source lacks."""
        self._counts["Assumed"][what] += count

    def approximate(self, what: str, count: int = 1) -> None:
        """Count things that carry over in a simpler form."""
        self._counts["Approximated"][what] += count

    def drop(self, what: str, count: int = 1) -> None:
        """Count things that do not carry over."""
        self._counts["Dropped"][what] += count

    def ignore(self, what: str, count: int = 1) -> None:
        """Count things that make no difference to active power on a lossless AC network."""
        self._harmless.add(what)
        self.drop(what, count)

    def withdraw(self, what: str) -> None:
        """Take back what was counted as dropped, since a later step reads it or has better words for it."""
        del self._counts["Dropped"][what]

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
        weighty, harmless = [], []
        for heading, counts in self._counts.items():
            for what, count in (+counts).items():
                entry = f"{count:,} × {what}{hints.get(what, '')}"
                if what in self._harmless:
                    harmless.append(entry)
                else:
                    weighty.append(f"  {heading}: {entry}")
        lines = ["Can change a result:", *weighty] if weighty else []
        return [*lines, f"Harmless: {'; '.join(harmless)}."] if harmless else lines
