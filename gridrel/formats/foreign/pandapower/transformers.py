"""The series reactance of pandapower's transformers: its T model, at the tap's position."""

import cmath
import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple, Self

from gridrel.errors import InputError
from gridrel.formats.foreign.rows import Row, read_each
from gridrel.model.components import AC_BASE_MVA

SIDES = ("hv", "mv", "lv")


class Tap(NamedTuple):
    """What a tap changer does to the rated voltage of its side."""

    side: str
    factor: float
    shifts: bool


@dataclasses.dataclass(frozen=True)
class Winding:
    """A two-winding transformer, or one arm of a star. ``impedance`` is in pu of ``sn_mva``."""

    sn_mva: float
    impedance: complex
    magnetising_mva: complex
    high_kv: float
    low_kv: float
    shifts: bool

    def tapped(self, tap: Tap) -> Self:
        """Return it with the rated voltage that the tap gives."""
        return dataclasses.replace(
            self,
            high_kv=self.high_kv * (tap.factor if tap.side == "hv" else 1),
            low_kv=self.low_kv * (tap.factor if tap.side == "lv" else 1),
            shifts=self.shifts or tap.shifts,
        )

    def x_pu(self, high_bus_kv: float, low_bus_kv: float) -> float:
        """Return the reactance times the off-nominal ratio, which is what a DC power flow divides by."""
        series = self.impedance + self.impedance**2 / 4 * self.magnetising_mva / self.sn_mva
        return series.imag * AC_BASE_MVA / self.sn_mva * self.high_kv / high_bus_kv * self.low_kv / low_bus_kv


class Taps:
    """Reads tap changers, with the table that some of them take their values from."""

    def __init__(self, characteristics: Sequence[Row]) -> None:
        self._steps: dict[tuple[float, float], Row] = {}
        read_each(
            characteristics,
            lambda row: self._steps.setdefault((row.real("id_characteristic"), row.real("step")), row),
        )

    def values(self, row: Row) -> Row:
        """Return the row that holds a transformer's short-circuit voltages: its own, or its tap's."""
        if not row.flag("tap_dependency_table", False):
            return row
        step = self._steps.get((row.real("id_characteristic_table"), row.real("tap_pos")))
        if step is None:
            raise InputError("trafo_characteristic_table has no row for its id and tap_pos")
        return step

    def of(self, row: Row, tap: str = "tap") -> Tap:
        """Return the effect of the first tap changer, or of ``"tap2"``."""
        side = row.word(f"{tap}_side")
        if tap == "tap" and (step := self.values(row)) is not row:
            return Tap(side, step.positive("voltage_ratio"), step.any_set("angle_deg"))
        if not row.has(f"{tap}_pos") or not row.has(f"{tap}_neutral"):
            return Tap(side, 1.0, False)
        steps = row.real(f"{tap}_pos") - row.real(f"{tap}_neutral")
        kind = row.word(f"{tap}_changer_type")
        if f"{tap}_changer_type" not in row.values:  # pandapower 2
            kind = "Ideal" if row.flag(f"{tap}_phase_shifter", False) else "Ratio"
        if kind not in ("Ratio", "Symmetrical"):
            return Tap(side, 1.0, kind == "Ideal" and steps != 0)
        added = steps * row.real(f"{tap}_step_percent", 0) / 100
        ratio = 1 + cmath.rect(added, math.radians(row.real(f"{tap}_step_degree", 0)))
        return Tap(side, abs(ratio), abs(ratio.imag) > 1e-12)


def winding_of(row: Row, taps: Taps) -> Winding:
    """Return one of a ``trafo`` row's parallel units."""
    sn_mva = row.positive("sn_mva")
    nominal = Winding(
        sn_mva,
        _impedance(taps.values(row), "vk_percent", "vkr_percent"),
        _magnetising_mva(row, sn_mva),
        row.positive("vn_hv_kv"),
        row.positive("vn_lv_kv"),
        row.any_set("shift_degree"),
    )
    return nominal.tapped(taps.of(row)).tapped(taps.of(row, "tap2"))


def star_of(row: Row, taps: Taps) -> list[Winding]:
    """Return the arms of a ``trafo3w``: from the hv bus to the star point, and from there to mv and lv."""
    ratings = [row.positive(f"sn_{side}_mva") for side in SIDES]
    # vk_hv is measured from hv to mv, vk_mv from mv to lv and vk_lv from lv to hv, on the smaller rating.
    pairs = [
        _impedance(taps.values(row), f"vk_{side}_percent", f"vkr_{side}_percent")
        / min(ratings[n], ratings[(n + 1) % 3])
        for n, side in enumerate(SIDES)
    ]
    tap, arms = taps.of(row), []
    for n, side in enumerate(SIDES):
        arm = Winding(
            ratings[n],
            (sum(pairs) / 2 - pairs[(n + 1) % 3]) * ratings[n],
            _magnetising_mva(row, ratings[n]) if side == (row.word("loss_side") or "hv") else 0,
            row.positive("vn_hv_kv"),
            row.positive(f"vn_{side}_kv"),
            row.any_set(f"shift_{side}_degree"),
        )
        if tap.side == side:
            outer, inner = ("hv", "lv") if side == "hv" else ("lv", "hv")
            at_star = row.flag("tap_at_star_point", False)
            arm = arm.tapped(Tap(inner, 1 / tap.factor, tap.shifts) if at_star else tap._replace(side=outer))
        arms.append(arm)
    return arms


def _impedance(row: Row, whole: str, real_part: str) -> complex:
    z, r = row.real(whole) / 100, row.real(real_part) / 100
    if abs(r) > abs(z):
        raise InputError(f"{real_part} ({100 * r:g}) is above {whole} ({100 * z:g})")
    return complex(r, math.copysign(math.sqrt(z**2 - r**2), z))


def _magnetising_mva(row: Row, sn_mva: float) -> complex:
    iron_mw, apparent = row.real("pfe_kw", 0) / 1000, row.real("i0_percent", 0) / 100 * sn_mva
    return complex(iron_mw, -math.sqrt(max(apparent**2 - iron_mw**2, 0)))
