"""What a result adds to the diagram: colours, outages, arrows, discs and figures."""

import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.colors import Colormap, to_hex

from gridrel.errors import InputError, require_choice
from gridrel.model.grid import Grid
from gridrel.physics.flow.power_flow import PowerFlow
from gridrel.physics.network import SHED_THRESHOLD_MW, Network, Out
from gridrel.physics.operating_point import StateResult
from gridrel.report.figures import megawatts, rounded
from gridrel.studies.core.assessment import Assessment
from gridrel.studies.screening.tables import POLE_QUANTITIES
from gridrel.studies.weak_points.importance import Importance

Shown = StateResult | Assessment | Importance

_FIGURES_SHOWN = 8
_FLOWING_MW = 0.5


@functools.cache
def _colour_map(name: str) -> Colormap:
    """The registry hands out a copy each time, which works out its table anew."""
    return colormaps[name]


@dataclass(frozen=True)
class Scale:
    """A colour scale from ``low`` to ``high``, over the ``part`` of a colour map that shows on white."""

    title: str
    low: float
    high: float
    worded: Callable[[float], str]
    colours: str = "viridis"
    part: tuple[float, float] = (0.85, 0.0)

    def colour(self, value: float) -> str:
        """Return a value's colour. Beyond the scale it is that of the end."""
        return to_hex(_colour_map(self.colours)(float(np.interp(value, (self.low, self.high), self.part))))


@dataclass(frozen=True)
class Overlay:
    """All by component: ``values`` on the ``scale``, ``figures`` to write, ``discs`` to size, ``flows`` to point."""

    title: str = ""
    out: Mapping[str, float] = field(default_factory=dict)
    scale: Scale | None = None
    values: Mapping[str, float] = field(default_factory=dict)
    figures: Mapping[str, str] = field(default_factory=dict)
    broken: frozenset[str] = frozenset()
    flows: Mapping[str, float] = field(default_factory=dict)
    discs: Mapping[str, float] = field(default_factory=dict)
    disc_title: str = ""


def overlay_of(grid: Grid, result: Shown | None, out: Out, show: str | None) -> Overlay:
    """Return what to draw of a result, or of an outage alone."""
    require_choice("show", "loading" if show is None else show, ("loading", "voltage"))
    if show is not None and not isinstance(result, StateResult):
        raise InputError(f"show={show!r} needs the result of gridrel.power_flow or gridrel.shed_load")
    nothing_out = isinstance(out, tuple | list | dict) and not out
    if result is None:
        lost = {} if nothing_out else (network := Network(grid)).out(network.state(out))
        return Overlay(out=with_common_outages(grid, lost))
    if not isinstance(result, Shown):
        raise InputError(
            "diagram shows the result of gridrel.power_flow, shed_load, assess or importance, "
            f"not a {type(result).__name__}; for an outage alone, give out=[...]"
        )
    if not nothing_out:
        raise InputError("give a result or out, not both: a result has its own outages")
    if isinstance(result, Assessment):
        overlay = _of_assessment(result)
    else:
        overlay = _of_importance(result) if isinstance(result, Importance) else _of_state(result, show)
    known = {component.name for component in grid}
    for name in (*overlay.out, *overlay.values, *overlay.discs):
        if name not in known:
            raise InputError(f"the result is of another grid: this one has no component called {name!r}")
    return replace(overlay, out=with_common_outages(grid, overlay.out))


def with_common_outages(grid: Grid, out: Mapping[str, float]) -> dict[str, float]:
    """Return the outages, with the components that a common outage among them takes out."""
    lost = dict(out)
    for event, left in out.items():
        for member in getattr(grid[event], "components", ()):
            lost[member] = min(left, lost.get(member, 1.0))
    return lost


def _of_state(state: StateResult, show: str | None) -> Overlay:
    is_flow = isinstance(state, PowerFlow)
    broken = frozenset(state.violations["component"]) if isinstance(state, PowerFlow) else frozenset[str]()
    loadings = (table["loading"] for table in state._by_kind.values() if "loading" in table)
    loading = _finite({name: share for shares in loadings for name, share in shares.items()})
    voltage = _finite(state.dc_bus["v_pu"].to_dict())
    shed = {name: mw for name, mw in state.ac_bus["shed_mw"].items() if mw > SHED_THRESHOLD_MW}
    figures = {name: f"sheds {megawatts(mw)}" for name, mw in shed.items()}
    figures |= {name: f"{share:.0%}" for name, share in loading.items() if name in broken}
    figures |= {name: megawatts(mw) for name, mw in state.generator["p_mw"].items() if name in broken}
    figures |= {name: f"{pu:.3f} pu" for name, pu in voltage.items() if name in broken or show == "voltage"}
    if is_flow and "v_neutral_kv" in state.dc_bus:
        figures |= _of_poles(state.violations)
    if show == "voltage":
        reach = math.ceil(100 * max([0.01, *(abs(pu - 1) for pu in voltage.values())]) - 1e-6) / 100
        scale = Scale("DC voltage, pu", 1 - reach, 1 + reach, "{:.2f}".format, "PuOr", (0.1, 0.9))
    else:
        scale = Scale("Loading, share of the limit", 0.0, 1.0, "{:.0%}".format)
    lines = (state.dc_line, state.ac_line)
    return Overlay(
        title=state._headline(),
        out=state.out,
        scale=scale,
        values=voltage if show == "voltage" else loading,
        figures=figures,
        broken=broken,
        flows={name: mw for table in lines for name, mw in table["p_from_mw"].items() if abs(mw) > _FLOWING_MW},
        discs=shed,
        disc_title="load cut off" if is_flow else "load shed",
    )


def _of_poles(violations: pd.DataFrame) -> dict[str, str]:
    """Word the broken limits that neither a loading nor a bus's mean voltage would show."""
    own = violations[violations["quantity"].isin(POLE_QUANTITIES)]
    return {
        name: f"{POLE_QUANTITIES[quantity]} {value:.3f} {'kA' if quantity.endswith('ka') else 'pu'}"
        for name, quantity, value in zip(own["component"], own["quantity"], own["value"], strict=True)
    }


def _of_assessment(result: Assessment) -> Overlay:
    lost, title = result.by_bus["eens_mwh_per_year"], f"Expected energy not supplied: {result.eens_mwh_per_year}"
    if of_delivery := result._only_delivery:
        lost, title = (
            result.by_generator["undelivered_mwh_per_year"],
            f"Undelivered energy: {result.undelivered_mwh_per_year}",
        )
    lost = lost[lost > 0].sort_values(ascending=False, kind="stable")
    return Overlay(
        title=f"{title} MWh/yr",
        figures={name: f"{rounded(mwh, 2)} MWh/yr" for name, mwh in lost.head(_FIGURES_SHOWN).items()},
        discs=lost.to_dict(),
        disc_title="undelivered by the generator" if of_delivery else "EENS at the bus",
    )


def _of_importance(result: Importance) -> Overlay:
    column, energy, _ = result._subject
    shares = _finite(result.table[column].to_dict())
    top = max([0.0, *shares.values()]) or 1.0
    leading = list(shares.items())[:_FIGURES_SHOWN]
    return Overlay(
        title=f"Share of the {energy} that would go if the component never failed"
        + ("" if result.bus is None else f", at {result.bus}"),
        scale=Scale(f"Share of {energy}", 0.0, top, lambda share: f"{rounded(100 * share, 2)}%", "OrRd", (0.25, 1.0)),
        values=shares,
        figures={name: f"{rounded(100 * share, 2)}%" for name, share in leading if share > 0.02 * top},
    )


def _finite(values: Mapping[str, float]) -> dict[str, float]:
    return {name: value for name, value in values.items() if math.isfinite(value)}
