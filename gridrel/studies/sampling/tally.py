"""What a sampling run has seen so far, in a form that batches add up to and a checkpoint holds."""

from dataclasses import dataclass, field

import numpy as np

from gridrel.arrays import Floats
from gridrel.physics.evaluator import Outcomes, Stage
from gridrel.physics.network import Network
from gridrel.studies.core.assessment import shed_histogram
from gridrel.studies.core.estimate import Moments
from gridrel.studies.core.quantities import Quantities
from gridrel.studies.core.state_space import Draws


@dataclass(frozen=True)
class Tally:
    """``moments`` are averaged over the samples, ``sums`` are added up, and the rows of ``records`` are kept."""

    moments: dict[str, Moments] = field(default_factory=dict)
    sums: dict[str, Floats] = field(default_factory=dict)
    records: dict[str, tuple[Floats, ...]] = field(default_factory=dict)

    @property
    def size(self) -> int:
        """The number of samples."""
        return next(iter(self.moments.values())).size if self.moments else 0

    def merged(self, batch: "Tally") -> "Tally":
        """Return this tally with a later batch added."""
        if not self.size:
            return batch
        return Tally(
            {name: moments.merged(batch.moments[name]) for name, moments in self.moments.items()},
            {name: total + batch.sums[name] for name, total in self.sums.items()},
            {name: (*rows, *filter(len, batch.records.get(name, ()))) for name, rows in self.records.items()},
        )

    def rows(self, name: str) -> Floats:
        """Return one kind of record as a single array."""
        return np.concatenate(self.records[name])


def tally_of(network: Network, samples: Quantities, draws: Draws, outcomes: Outcomes) -> Tally:
    """Tally independent ``samples`` and the states behind them."""
    unsolved = np.column_stack([draws.hours[outcomes.unsolved], draws.states[outcomes.unsolved]])
    return Tally(
        moments={name: Moments.of(values) for name, values in samples.items()},
        sums={
            "histogram": shed_histogram(network, outcomes.total, draws.weights),
            "stages": np.bincount(outcomes.stage, minlength=len(Stage)).astype(np.float64),
        },
        records={"unsolved": (np.unique(unsolved, axis=0),)},
    )
