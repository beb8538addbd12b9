"""Profiles: a column a profile, a row a time step, each value a multiplier."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from gridrel.errors import MOST_FAULTY_ROWS, InputError, raise_faults

HOURLY = 60.0
"""The time step, in minutes, of profiles that state none."""


def profile_table(profiles: Any, *, copy: bool = True) -> pd.DataFrame:
    """Return checked profiles, from a DataFrame, a named Series, a mapping of names to arrays, or None.

    Without ``copy`` the table may share its numbers with what was given.
    """
    columns = _columns(profiles)
    faults = [*_alignment_faults(columns)]
    table = {}
    for name, values in columns.items():
        given = pd.Series(np.asarray(values), copy=False)
        numbers = given if given.dtype == float else pd.to_numeric(given, errors="coerce")
        table[name] = numbers.to_numpy(dtype=float, na_value=np.nan)
        bad = np.flatnonzero(~(np.isfinite(table[name]) & (table[name] >= 0)))
        for row in bad[: MOST_FAULTY_ROWS + 1]:
            value = given[row : row + 1].item()
            faults.append(f"profile {name!r}: row {row} (from 0) must be a number of at least 0, not {value!r}")
    raise_faults(faults, MOST_FAULTY_ROWS)
    return pd.DataFrame(table, copy=copy)


def step_minutes_of(profiles: Any) -> float | None:
    """Return the time step that the index of checked profiles shows, if it holds times."""
    times: Any = next(iter(_times(_columns(profiles)).values()), ())
    return (times[1] - times[0]) / pd.Timedelta(minutes=1) if len(times) > 1 else None


def _columns(profiles: Any) -> dict[str, Any]:
    if profiles is None:
        return {}
    if isinstance(profiles, pd.Series) and profiles.name is not None:
        profiles = {profiles.name: profiles}
    if not isinstance(profiles, Mapping | pd.DataFrame):
        raise InputError("profiles must be a DataFrame, a named Series, or a mapping such as {'wind': values}")
    columns: dict[str, Any] = {}
    for key, values in profiles.items():
        name = str(key).strip()
        if name in columns:
            raise InputError(f"profile {name!r} is given twice")
        # Ragged lists make an array only as objects, which is slow for what is an array already.
        array = values if isinstance(values, np.ndarray | pd.Series) else np.asarray(values, dtype=object)
        if array.ndim != 1 or not len(values):
            raise InputError(f"profile {name!r} must be one value for each time step")
        if np.asarray(values).dtype.kind in "mM":
            raise InputError(f"profile {name!r} holds times, not multipliers; make it the index")
        columns[name] = values
    return columns


def _alignment_faults(columns: Mapping[str, Any]) -> Iterator[str]:
    lengths = {name: len(values) for name, values in columns.items()}
    if len(set(lengths.values())) > 1:
        yield f"profiles must have the same number of rows, not {lengths}"
        return
    timed = _times(columns)
    if not timed:
        return
    first, times = next(iter(timed.items()))
    for name, other in timed.items():
        if len({_clock(other), _clock(times)}) > 1 or (other != times).any():
            yield f"profiles {first!r} and {name!r} cover different times"
    steps = times[1:] - times[:-1]
    for row in np.flatnonzero((steps != steps[0]) | ~(steps > pd.Timedelta(0)))[:1] if len(steps) else ():
        wanted = f"{steps[0] / pd.Timedelta(minutes=1):g} minutes after" if row else "after"
        yield f"profile {first!r}: row {row + 1} (from 0) is at {times[row + 1]}, not {wanted} {times[row]}"


def _times(columns: Mapping[str, Any]) -> dict[str, Any]:
    return {
        name: values.index.to_timestamp() if isinstance(values.index, pd.PeriodIndex) else values.index
        for name, values in columns.items()
        if isinstance(values, pd.Series)
        and isinstance(values.index, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex)
    }


def _clock(times: Any) -> tuple[type, bool]:
    """Times can be compared only if this is equal."""
    return type(times), getattr(times, "tz", None) is None
