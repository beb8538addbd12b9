"""Other tools' limits after a fault, as ``emergency_rating_pu``."""

import math

from gridrel.formats.foreign.draft import Draft
from gridrel.formats.foreign.placeholders import is_placeholder
from gridrel.formats.foreign.rows import Row

NMINUS1 = "max_loading_percent_nminus1"

_NORMAL_HOLDS = "the normal rating holds after a fault too"
_LARGEST_MULTIPLE = 1e12


def matpower_multiple(
    row: Row, draft: Draft, normal_mw: float, columns: tuple[str, str, str] = ("rateA", "rateB", "rateC")
) -> float:
    """Return the emergency rating, rateC, over the normal one. Where rateC is not known, the short-term rateB serves.

    ``normal_mw`` is the limit that the branch got from rateA.
    """
    omissions, normal_mw = draft.omissions, normal_mw or math.inf
    long_term, short_term, emergency = (row.limit(column, 0) for column in columns)
    stated = [rating for rating in (emergency, short_term) if rating]
    known = [rating for rating in stated if rating == long_term or not is_placeholder(rating)]
    if known:
        omissions.drop("rateB that differs from rateC, which is the emergency rating", known[0] != known[-1])
        omissions.drop("placeholder in one of rateB and rateC: the other is the emergency rating", known != stated)
        return 1.0 if known[0] == long_term else _multiple(draft, known[0], normal_mw, normal_mw)
    if normal_mw == math.inf:
        return 1.0
    if not stated:
        omissions.assume(f"rateB and rateC of 0: not given, so {_NORMAL_HOLDS}")
        return 1.0
    if draft.lifts_placeholders:
        return _multiple(draft, math.inf, normal_mw, normal_mw)
    omissions.doubt(what := f"placeholder for an emergency rating: {_NORMAL_HOLDS}")
    omissions.advise(what, "lift_placeholders", "lifts it")
    return 1.0


def pandapower_multiple(row: Row, draft: Draft, normal_mw: float, normal_percent: float = 100.0) -> float:
    """Return the loading that ``run_contingency`` allows, over the ``normal_percent`` that gave ``normal_mw``."""
    unread = "max_loading_nminus1_percent"
    if row.has(unread) and row.values[unread] != (row.values[NMINUS1] if row.has(NMINUS1) else normal_percent):
        draft.omissions.drop(f"{unread}, since run_contingency reads {NMINUS1}")
    if not row.has(NMINUS1):
        is_unchecked = NMINUS1 in row.values and normal_mw < math.inf
        draft.omissions.assume(f"empty {NMINUS1}: {_NORMAL_HOLDS}, where pandapower checks none", is_unchecked)
        return 1.0
    percent = row.limit(NMINUS1)
    if percent == normal_percent:
        return 1.0
    return _multiple(draft, percent, normal_percent if normal_mw < math.inf else math.inf, normal_mw)


def _multiple(draft: Draft, emergency: float, normal: float, normal_mw: float) -> float:
    """Return one limit over the other, both in the source's unit, or 1 where no multiple says the same."""
    if normal == math.inf:
        draft.omissions.drop("emergency rating of a branch without a normal limit", emergency < math.inf)
        return 1.0
    if emergency < normal:
        draft.omissions.drop(f"emergency rating below the normal one: {_NORMAL_HOLDS}")
        return 1.0
    if normal_mw <= 0:
        return 1.0  # The branch is dropped or refused for that.
    if emergency == math.inf:
        emergency, normal = max(draft.finite(math.inf, "emergency rating"), normal_mw), normal_mw
    return min(emergency / normal, _LARGEST_MULTIPLE)
