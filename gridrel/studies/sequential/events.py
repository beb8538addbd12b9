"""Events: unbroken runs of time in which the grid sheds, or cannot deliver all, whatever changes meanwhile."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from gridrel.arrays import Flags, Floats, Ints, rows_of
from gridrel.physics.network import Network
from gridrel.studies.core.quantities import CAUSES
from gridrel.studies.sequential.profile_years import Years


class Pieces(NamedTuple):
    """Stretches with one state and one ``hour`` of the profiles, in order. Those left out shed nothing."""

    year: Ints
    start: Floats
    end: Floats
    hour: Ints

    def hours(self, years: Years) -> Floats:
        """Return the length of each piece, which is 0 for the moments on either side of a year."""
        return (self.end - self.start) * ((self.start >= 0) & (self.start < years.length[self.year]))


class Events(NamedTuple):
    """The columns of the event list, named as for load. Only what lies inside the year counts."""

    year: Ints
    start_hour: Floats
    duration_hours: Floats
    peak_shed_mw: Floats
    ens_mwh: Floats
    cause: Ints
    began_earlier: Flags
    ends_later: Flags


def events_in(
    years: Years, pieces: Pieces, case: Ints, shed_mw: Floats, cause_mw: Floats, goes_on: Flags | bool = False
) -> tuple[Events, Ints]:
    """Return the events, and the case at which each is first at its deepest. Each piece has a ``case``.

    An event ``goes_on`` through some cases that lose nothing, but must lose something in one.
    """
    sheds, hours = ((shed_mw > 0) | goes_on)[case], pieces.hours(years)
    follows = np.append(False, (pieces.end[:-1] == pieces.start[1:]) & sheds[:-1] & sheds[1:])
    rows = np.flatnonzero(sheds & (hours > 0))
    opens = ~follows[rows] | (pieces.start[rows] == 0)
    event, first, last = np.cumsum(opens) - 1, rows[opens], rows[np.roll(opens, -1)]
    over_time = csr_array((hours[rows], (event, case[rows])), shape=(len(first), len(shed_mw)))
    # Rounded, so that the solver's last digits do not choose among equal depths.
    deepest = case[rows[np.lexsort((-shed_mw[case[rows]].round(3), event))[opens]]]
    events = Events(
        year=pieces.year[first],
        start_hour=pieces.start[first],
        duration_hours=pieces.end[last] - pieces.start[first],
        peak_shed_mw=shed_mw[deepest],
        ens_mwh=over_time @ shed_mw,
        cause=(over_time @ cause_mw).astype(np.float32).argmax(axis=1),
        began_earlier=follows[first],
        ends_later=np.append(follows, False)[last + 1],
    )
    real = np.flatnonzero(events.peak_shed_mw > 0)
    return rows_of(events, real), deepest[real]


def event_table(network: Network, events: Floats, outages: Floats) -> pd.DataFrame:
    """Return the event list. A row of ``events`` ends with the number of its rows in ``outages``."""
    table = pd.DataFrame(events[:, :-1], columns=Events._fields)
    table["cause"] = np.array(CAUSES, dtype=object)[table["cause"].astype(int)]
    table = table.astype({"year": int, "began_earlier": bool, "ends_later": bool})
    out = outage_columns(network, events[:, -1].astype(np.int64), outages)
    return table.assign(**out)[[*Events._fields[:-2], *out, *Events._fields[-2:]]]


def with_delivery(of_load: pd.DataFrame, of_delivery: pd.DataFrame) -> pd.DataFrame:
    """Return both lists as one, in order of time. A row has the figures of what it is ``of``."""
    renamed = of_delivery.rename(columns={"peak_shed_mw": "peak_undelivered_mw", "ens_mwh": "undelivered_mwh"})
    columns = ["of", *renamed.columns[:5], *of_load.columns[3:]]
    tables = [renamed.assign(of="delivery"), *[of_load.assign(of="load")] * bool(len(of_load))]
    both = pd.concat([table for table in tables if len(table)] or tables).reindex(columns=columns)
    return both.sort_values(["year", "start_hour"], kind="stable", ignore_index=True)


def outage_columns(network: Network, counts: Ints, outages: Floats) -> dict[str, Any]:
    """Word what is out in each row of a table, which has ``counts`` rows of ``outages``."""
    names = [network.names[int(column)] for column in outages[:, 0]]
    left, planned = outages[:, 1].tolist(), outages[:, 2].tolist()
    own = [range(end - count, end) for count, end in zip(counts, np.cumsum(counts), strict=True)]
    columns = {
        "out": [tuple(names[at] for at in rows if left[at] > -1) for rows in own],
        "capacity_left": [tuple(abs(left[at]) for at in rows if left[at] > -1) for rows in own],
        "in_maintenance": [tuple(names[at] for at in rows if planned[at]) for rows in own],
    }
    if network.restores:
        columns["tripped"] = [tuple(names[at] for at in rows if left[at] < 0) for rows in own]
    return {name: pd.Series(cells, dtype=object) for name, cells in columns.items()}
