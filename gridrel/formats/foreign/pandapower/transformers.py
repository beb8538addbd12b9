"""The series reactance and the phase shift of pandapower's transformers: its T model, at the tap's position."""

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
    """What a tap changer does to the rated voltage of its side: it scales it, and turns it."""

    side: str
    factor: float = 1.0
    degree: float = 0.0


@dataclasses.dataclass(frozen=True)
class Winding:
    """A two-winding transformer, or one arm of a star. ``impedance`` is in pu of ``sn_mva``."""

    sn_mva: float
    impedance: complex
    magnetising_mva: complex
    high_kv: float
    low_kv: float
    shift_degree: float
    high_side_share: complex = 0.5 + 0.5j
    """The shares of the resistance and of the reactance that lie before the magnetising branch."""

    def tapped(self, tap: Tap) -> Self:
        """Return it with the rated voltage and the shift that the tap gives."""
        return dataclasses.replace(
            self,
            high_kv=self.high_kv * (tap.factor if tap.side == "hv" else 1),
            low_kv=self.low_kv * (tap.factor if tap.side == "lv" else 1),
            shift_degree=self.shift_degree + tap.degree * {"hv": 1, "lv": -1}.get(tap.side, 0),
        )

    def x_pu(self, high_bus_kv: float, low_bus_kv: float) -> float:
        """Return the reactance times the off-nominal ratio, which is what a DC power flow divides by."""
        share = self.high_side_share
        high = complex(self.impedance.real * share.real, self.impedance.imag * share.imag)
        series = self.impedance + high * (self.impedance - high) * self.magnetising_mva / self.sn_mva
        return series.imag * AC_BASE_MVA / self.sn_mva * self.high_kv / high_bus_kv * self.low_kv / low_bus_kv


class Taps:
    """Reads tap changers, with the table that some of them take their values from."""

    def __init__(self, characteristics: Sequence[Row]) -> None:
        self._steps: dict[tuple[float, float], Row] = {}
        read_each(
            characteristics,
            lambda row: self._steps.setdefault((row.real("id_characteristic"), row.real("step")), row),
        )
        self._turning = {number for (number, _), step in self._steps.items() if step.any_set("angle_deg")}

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
            return Tap(side, step.positive("voltage_ratio"), step.real("angle_deg", 0))
        if not row.has(f"{tap}_pos") or not row.has(f"{tap}_neutral"):
            return Tap(side)
        return _stepped(row, tap, row.real(f"{tap}_pos") - row.real(f"{tap}_neutral"))

    def shifts_phase(self, row: Row) -> bool:
        """Say whether a transformer's shift depends on the position of a tap changer."""
        if self.values(row) is not row:
            return row.real("id_characteristic_table") in self._turning
        turns = (_stepped(row, tap, 1, strict=False).degree for tap in ("tap", "tap2") if row.has(f"{tap}_pos"))
        return any(abs(degree) > 1e-9 for degree in turns)


def _stepped(row: Row, tap: str, steps: float, *, strict: bool = True) -> Tap:
    """Return the effect of a tap changer that stands this many steps from its neutral position."""
    side, kind = row.word(f"{tap}_side"), row.word(f"{tap}_changer_type")
    is_version_2 = f"{tap}_phase_shifter" in row.values or "tap_changer_type" not in row.values
    if is_version_2 and f"{tap}_changer_type" not in row.values:
        kind = "Ideal" if row.flag(f"{tap}_phase_shifter", False) else "Ratio"
    if kind not in ("Ratio", "Symmetrical", "Ideal"):
        return Tap(side)
    added, degree = steps * row.real(f"{tap}_step_percent", 0) / 100, row.real(f"{tap}_step_degree", 0)
    if kind != "Ideal":
        ratio = 1 + cmath.rect(added, math.radians(degree))
        return Tap(side, abs(ratio), round(math.degrees(cmath.phase(ratio)), 12))
    if added and degree and strict:
        raise InputError(f"an ideal phase shifter has {tap}_step_degree or {tap}_step_percent, not both")
    if abs(added) > 2:
        raise InputError(f"{tap}_step_percent is too large for a phase shift")
    return Tap(side, 1.0, steps * degree or 2 * math.degrees(math.asin(added / 2)))


def winding_of(row: Row, taps: Taps) -> Winding:
    """Return one of a ``trafo`` row's parallel units."""
    sn_mva = row.positive("sn_mva")
    nominal = Winding(
        sn_mva,
        _impedance(taps.values(row), "vk_percent", "vkr_percent"),
        _magnetising_mva(row, sn_mva),
        row.positive("vn_hv_kv"),
        row.positive("vn_lv_kv"),
        row.real("shift_degree", 0),
        complex(row.real("leakage_resistance_ratio_hv", 0.5), row.real("leakage_reactance_ratio_hv", 0.5)),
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
            0.0 if side == "hv" else row.real(f"shift_{side}_degree", 0),
        )
        if tap.side == side:
            outer, inner = ("hv", "lv") if side == "hv" else ("lv", "hv")
            at_star = row.flag("tap_at_star_point", False)
            arm = arm.tapped(Tap(inner, 1 / tap.factor, -tap.degree) if at_star else tap._replace(side=outer))
        arms.append(arm)
    return arms


def is_lost_at_star_point(row: Row, taps: Taps) -> bool:
    """Say whether a ``trafo3w`` has a tap that pandapower loses in moving it to the star point."""
    tap = taps.of(row)
    is_stepped = row.flag("tap_at_star_point", False) and taps.values(row) is row and tap != Tap(tap.side)
    return is_stepped and (not row.has("tap_step_degree") or row.word("tap_changer_type") == "Ideal")


def _impedance(row: Row, whole: str, real_part: str) -> complex:
    z, r = row.real(whole) / 100, row.real(real_part) / 100
    if abs(r) > abs(z):
        raise InputError(f"{real_part} ({100 * r:g}) is above {whole} ({100 * z:g})")
    return complex(r, math.copysign(math.sqrt(z**2 - r**2), z))


def _magnetising_mva(row: Row, sn_mva: float) -> complex:
    iron_mw, apparent = row.real("pfe_kw", 0) / 1000, row.real("i0_percent", 0) / 100 * sn_mva
    return complex(iron_mw, -math.sqrt(max(apparent**2 - iron_mw**2, 0)))
