"""Many sparse linear systems of one pattern, solved as one block-diagonal system."""

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from gridrel.arrays import Floats, Ints


def solve_each(rows: Ints, columns: Ints, entries: Floats, right: Floats) -> Floats:
    """Solve a system for each row of ``entries`` and ``right``. One that is singular or not finite gives NaN."""
    count, size = right.shape
    answers = np.full((count, size), np.nan)
    finite = np.flatnonzero(np.isfinite(entries).all(axis=1) & np.isfinite(right).all(axis=1))
    if not len(finite) or not size:
        return answers
    system, entry = np.nonzero(entries[finite])
    places = (system * size + rows[entry], system * size + columns[entry])
    matrix = csc_array((entries[finite[system], entry], places), shape=(len(finite) * size,) * 2)
    try:
        # Small panels suit these very sparse factors.
        factors = splu(matrix, relax=1, panel_size=1)
        answers[finite] = factors.solve(right[finite].ravel()).reshape(-1, size)
    except RuntimeError:
        if len(finite) > 1:
            for half in np.array_split(finite, 2):
                answers[half] = solve_each(rows, columns, entries[half], right[half])
    return answers
