"""Where the power of must-take generators goes: available = curtailed + undelivered + losses + delivered."""

import itertools
from typing import NamedTuple

import numpy as np

from gridrel.arrays import Flags, Floats
from gridrel.physics.network import SHED_THRESHOLD_MW, Network
from gridrel.wording import some_of

TERMS = {
    "available": "what the must-take generators could put out",
    "curtailed": "what they cannot put out even with nothing out",
    "undelivered": "their output lost to outages",
    "losses": "lost in converters and DC lines",
    "delivered": "load served less all other generation",
}
"""The terms of the balance, with their meanings."""

_NOISE_MW = 1e-3


class Delivery(NamedTuple):
    """A row for each state: the ``output`` of each must-take generator, and the ``losses`` of the whole grid."""

    output: Floats
    losses: Floats

    @classmethod
    def at(cls, generation: Floats, served: Floats, max_p: Floats, must_take: Flags) -> "Delivery":
        """Return that of operating points, without the dust that a solver leaves beside a bound."""
        losses, output, most = (
            generation.sum(axis=1) - served.sum(axis=1),
            generation[:, must_take],
            max_p[:, must_take],
        )
        output = np.where(most - output < _NOISE_MW, most, output * (output > _NOISE_MW))
        return cls(output, np.where(losses < _NOISE_MW, 0.0, losses))

    @property
    def delivered(self) -> Floats:
        """The load served less all other generation."""
        return np.asarray(self.output.sum(axis=1) - self.losses)

    def undelivered(self, intact: "Delivery") -> Floats:
        """Return what each generator puts out less than with nothing out, and then the total.

        One that takes the place of another has a negative figure. The total is exactly 0 unless over the threshold.
        """
        drop = intact.output - self.output
        drop = np.where(np.abs(drop) < _NOISE_MW, 0.0, drop)
        total, size = drop.sum(axis=1, keepdims=True), np.abs(drop).sum(axis=1, keepdims=True)
        slight = np.where(np.abs(total) <= SHED_THRESHOLD_MW, total, 0.0)
        return np.hstack([drop - slight * (np.abs(drop) / np.where(size > 0, size, 1.0)), total - slight])

    def losses_by_generator(self, rating: Floats) -> Floats:
        """Return the losses shared by output, or by ``rating`` where there is none, and then their total."""
        weight = np.where(self.output.any(axis=1, keepdims=True), self.output, rating if rating.any() else 1.0)
        share = weight / np.maximum(weight.sum(axis=1, keepdims=True), 1e-300)
        return np.column_stack([self.losses[:, None] * share, self.losses])

    def extra_losses(self, intact: "Delivery", rating: Floats) -> Floats:
        """Return how much :meth:`losses_by_generator` has risen from that with nothing out."""
        rise = self.losses_by_generator(rating) - intact.losses_by_generator(rating)
        return rise * (np.abs(rise) > _NOISE_MW).any(axis=1, keepdims=True)


def most_losses_mw(network: Network) -> float:
    """Return a bound on the losses of any state. Only the DC side has any, and no more than its converters take."""
    converters, earths = network.converters, np.nan_to_num(network.dc_buses.values("earth_r_ohm"))
    is_lossy = np.any(converters.losses) or network.dc_branches.impedance.any() or earths.any()
    return float(converters.max_rectifier.sum()) if is_lossy else 0.0


def missing_outlet(network: Network, must_take: Flags) -> list[str]:
    """Say if power may be curtailed only because the AC system that would take it is not stated as a load."""
    units, advice = network.generators, "To let an AC system take the power, give its bus a load_mw."
    if (takers := ~must_take & (units.is_slack | (units.max_consumption > 0))).any():
        names = some_of(itertools.compress(units.names, takers))
        return [f"Must-take power is curtailed, and it only displaces generation: {names} never takes any in. {advice}"]
    return (
        [] if network.ac_buses.load.any() else [f"The grid has no load, so all must-take power is curtailed. {advice}"]
    )
