"""Names whose accents Unicode spells in two ways: as one character, or as a letter and a mark."""

import unicodedata
from collections.abc import Collection, Iterable, Iterator


def as_known(name: str, known: Collection[str]) -> str:
    """Return the known name that differs from this one only in how Unicode spells its accents, or else this one."""
    if not isinstance(name, str) or name.isascii() or name in known:
        return name
    composed = unicodedata.normalize("NFC", name)
    for spelling in (composed, unicodedata.normalize("NFD", name)):
        if spelling in known:
            return spelling
    return next((other for other in known if unicodedata.normalize("NFC", str(other)) == composed), name)


def twins(names: Iterable[str]) -> Iterator[tuple[str, str]]:
    """Yield each name that is an earlier one in another spelling, after that one."""
    first: dict[str, str] = {}
    for name in names:
        if not name.isascii() and (other := first.setdefault(unicodedata.normalize("NFC", name), name)) != name:
            yield other, name
