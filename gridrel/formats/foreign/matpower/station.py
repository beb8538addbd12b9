"""The losses and the set point of a converter station, as MatACDC and PowerModelsACDC model it."""

import math
from dataclasses import dataclass
from typing import Self

from gridrel.formats.foreign.rows import Row

POWER, SLACK, DC_DROOP, AC_DROOP = 1, 2, 3, 4
"""The values of ``type_dc``."""


def ac_side_reference_mw(row: Row) -> float:
    """Return the reference of a droop on the AC side, as the power that the station takes from its AC bus.

    ``Pacset`` has that sign in PowerModelsACDC's equation, but files also give it the sign of ``P_g``.
    """
    if not row.has("Pacset"):
        return 0.0 - row.real("P_g")
    injected_mw = row.real("P_g", 0) or row.real("Pdcset", 0)
    return math.copysign(row.real("Pacset"), -injected_mw) + 0.0 if injected_mw else row.real("Pacset")


@dataclass(frozen=True)
class Station:
    """Transformer, filter, phase reactor and valves, in that order from the AC bus (Beerten et al. 2012).

    A current is given as its MVA at 1 pu, and an impedance as the drop in pu for one such MVA.
    """

    transformer: complex
    filter_mvar: float
    reactor: complex
    no_load_mw: float
    linear: float
    quadratic: float

    @classmethod
    def of(cls, row: Row, base_mva: float) -> Self:
        """Return the station of a ``convdc`` row, whose losses are in MW, kV and ohm on the AC current."""
        mva_per_ka = math.sqrt(3) * row.positive("basekVac")
        return cls(
            transformer=complex(row.real("rtf"), row.real("xtf")) * row.flag("transformer") / base_mva,
            filter_mvar=row.real("bf") * row.flag("filter") * base_mva,
            reactor=complex(row.real("rc"), row.real("xc")) * row.flag("reactor") / base_mva,
            no_load_mw=row.real("LossA"),
            linear=row.real("LossB") / mva_per_ka,
            quadratic=max(row.real("LossCrec"), row.real("LossCinv")) / mva_per_ka**2,
        )

    @property
    def resistance(self) -> float:
        """All that the station loses in proportion to the squared current."""
        return self.quadratic + self.transformer.real + self.reactor.real

    def dc_power_mw(self, injection_mva: complex) -> float:
        """Return the power into the DC grid while the station injects this into an AC bus at 1 pu."""
        outer = injection_mva.conjugate()
        inner = abs(outer + 1j * self.filter_mvar * (1 + self.transformer * outer))
        passive = self.transformer.real * abs(outer) ** 2 + self.reactor.real * inner**2
        valves = self.no_load_mw + self.linear * inner + self.quadratic * inner**2
        return -injection_mva.real - passive - valves
