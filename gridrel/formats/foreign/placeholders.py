"""Numbers that stand in a case for a rating that nobody knew."""

import re

# 99.999 is 99,999 kVA, and 9,900 is what MATPOWER's older cases have. 999 and 990 can be real.
_NINES = re.compile(r"9\.999|99\.999?|999\.9{1,3}|9{4,}(\.9+)?|99(?=\d\d)9*0+|10{6,}")


def is_placeholder(rating: float) -> bool:
    """Say whether a rating, in MW or kA, is a row of nines or a round million.

    >>> [is_placeholder(mw) for mw in (99.999, 9900, 9999, 1e9, 100, 999, 10_000)]
    [True, True, True, True, False, False, False]
    """
    # Nine digits forgive the rounding of a rating that was turned into a current and back.
    return _NINES.fullmatch(f"{float(f'{rating:.9g}'):f}".rstrip("0").rstrip(".")) is not None


def is_placeholder_power(p_mw: float) -> bool:
    """Say the same of a unit's limit. Real plants are built to 99.99 MW, to stay under a threshold of the law."""
    return p_mw > 1000 and is_placeholder(p_mw)
