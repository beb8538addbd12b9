"""New physics is slow before it is fast, and never wrong: a trial field, and a trial kind."""

import math
from typing import ClassVar

import numpy as np
import pyomo.core as pyo
import pytest
from pytest import approx

import gridrel as gr
from gridrel.formats.foreign.aggregation import aggregate_ac
from gridrel.formats.native import document
from gridrel.model import components
from gridrel.model.bases import Fallible
from gridrel.model.fields import Name, Number, Positive, declared, spec
from gridrel.physics.components import PHYSICS
from gridrel.physics.components.ac_line import ACLines
from gridrel.physics.components.branch import LineKind
from gridrel.physics.shortcuts import redispatch
from tests.physics.components import test_every_field as every_field

SHIFT_RAD = 0.04


@declared
class ShiftingLine(gr.ACLine):
    shift_rad: Number = spec("Phase shift", default=0.0)


class ShiftingLines(ACLines):
    def ac_line_angle(self, m, line, k):
        return super().ac_line_angle(m, line, k) + line.shift_rad


@declared
class Tie(Fallible):
    kind: ClassVar[str] = "tie"
    _noun: ClassVar[str] = "tie"
    from_bus: Name = spec("One end", bus="ac_bus")
    to_bus: Name = spec("The other end", bus="ac_bus")
    rating_mw: Positive = spec("Highest power")


class Ties(LineKind):
    name, cause, flow = "tie", "line", "tie_p_mw"
    variables, given = (flow,), ("tie_capacity",)

    def _compile(self):
        super()._compile()
        self.impedance, self.limit = np.full(len(self), math.nan), self.values("rating_mw")

    def limits(self, conditions, point):
        return [self._rating(conditions, "p_mw", self.variables, point[self.flow], self.limit)]

    def table(self, conditions, point):
        return {"p_from_mw": point[self.flow]}


@pytest.fixture
def extend(monkeypatch):
    """Put a class in the list of kinds, and its physics in theirs, for one test."""
    physics_before = list(PHYSICS)

    def add(kind=None, physics=None):
        if kind:
            monkeypatch.setitem(components.KINDS, kind.kind, kind)
            monkeypatch.setattr(document, "KEYS", (*document.KEYS, kind.kind))
        if physics:
            PHYSICS[:] = {known.name: known for known in (*PHYSICS, physics)}.values()

    yield add
    PHYSICS[:] = physics_before


def two_circuits(line=gr.ACLine, **shift):
    """Two lines of 100 MW and 0.1 pu share 180 MW. A shift of 0.04 rad puts 40 MW more on one, so 160 MW arrive."""
    fields = {"from_bus": "plant", "to_bus": "town", "x_pu": 0.1, "rating_mw": 100}
    return gr.Grid().add(
        gr.ACBus("plant"),
        gr.ACBus("town", load_mw=180),
        gr.Generator("G", bus="plant", max_p_mw=300, failure_rate_per_year=1, repair_hours=8760 / 99),
        line("one", **fields, **shift),
        line("two", **fields),
    )


def test_a_constant_in_the_model_is_kept(extend):
    class Shifted(ACLines):
        def ac_line_angle(self, m, line, k):
            return super().ac_line_angle(m, line, k) + SHIFT_RAD * (line.name == "one")

    assert gr.shed_load(two_circuits()).shed_mw == 0
    extend(physics=Shifted)
    result = gr.shed_load(two_circuits())
    assert result.shed_mw == approx(20) and list(result.ac_line["p_from_mw"]) == approx([100, 60])


def not_quadratic(m, line, residual):
    return residual + pyo.sin(m.angle_rad[line.to_bus])


def cubic(m, line, residual):
    return residual + m.angle_rad[line.to_bus] ** 3


def undeclared(m, line, residual):
    m.add_component(f"cap_{line.name}", pyo.Constraint(expr=m.ac_line_p_mw[line.name] <= 50))
    return residual


def bounded(m, line, residual):
    m.ac_line_p_mw[line.name].setub(50)
    return residual


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (not_quadratic, r"ac_line_angle\[one\] is not quadratic: .*sin"),
        (cubic, r"ac_line_angle\[one\] is not quadratic"),
        (undeclared, "cap_one is not one of the equations"),
        (bounded, r"ac_line_p_mw\[one\] is bounded in the Pyomo model"),
        (lambda m, line, residual: 1.0, r"ac_line_angle\[one\] has no variable"),
    ],
)
def test_what_the_solvers_cannot_take_is_refused(extend, change, message):
    class Changed(ACLines):
        def ac_line_angle(self, m, line, k):
            return change(m, line, super().ac_line_angle(m, line, k))

    extend(physics=Changed)
    with pytest.raises(gr.GridrelError, match=message):
        gr.shed_load(two_circuits())


@pytest.fixture
def shifted(extend):
    extend(ShiftingLine, ShiftingLines)
    return two_circuits(ShiftingLine, shift_rad=SHIFT_RAD)


def test_every_study_follows_a_new_field(shifted):
    eens = 8760 * (0.99 * 20 + 0.01 * 180)
    assert gr.shed_load(shifted).shed_mw == approx(20)
    exact = gr.assess(shifted)
    assert exact.eens_mwh_per_year.value == approx(eens) and exact.stages["preliminary"] == 0
    assert exact.by_terminal.empty and "by_terminal is empty" in exact.summary()
    for method in (gr.MonteCarlo(5000, seed=1), gr.ImportanceSampling(5000, seed=1), gr.Sequential(200, seed=1)):
        estimate = gr.assess(shifted, method).eens_mwh_per_year
        assert estimate.value == approx(eens, abs=4 * estimate.std_error) and estimate.std_error < 0.02 * eens
    assert gr.importance(shifted).eens_mwh_per_year.value == approx(eens)
    cuts = gr.cut_sets(shifted)
    assert cuts.counts[0] == 1 and cuts.table["shed_mw"][0] == approx(20) and cuts.table["cause"][0] == "unknown"


def test_a_new_field_at_its_default_costs_no_speed(extend):
    extend(ShiftingLine, ShiftingLines)
    assert gr.assess(two_circuits(ShiftingLine)).stages["preliminary"] == 2


@pytest.mark.parametrize(
    ("use", "user"),
    [
        (gr.power_flow, "the power flow"),
        (gr.screen, "the power flow"),
        (lambda grid: gr.cut_sets(grid, topological=True), "the topological search"),
        (aggregate_ac, "the aggregation of AC areas"),
        (gr.to_pandapower, ".*"),
    ],
)
def test_code_with_no_other_way_refuses_a_new_field_by_name(shifted, use, user):
    if use is gr.to_pandapower:
        pytest.importorskip("pandapower")
    with pytest.raises(gr.InputError, match=f"ac_line 'one': {user} does not support shift_rad"):
        use(shifted)


def test_the_walk_over_the_fields_finds_each_half_done_job(extend, monkeypatch):
    monkeypatch.setattr(gr, "ACLine", ShiftingLine)
    extend(ShiftingLine)
    walk = lambda: every_field.check_field("ac_line", "shift_rad", "physics")  # noqa: E731
    with pytest.raises(AssertionError, match=r"no test changes ac_line\.shift_rad"):
        walk()
    monkeypatch.setitem(every_field.CHANGES["ac_line"], "shift_rad", ("one", 0.15))
    with pytest.raises(AssertionError, match="the least shed does not follow"):
        walk()
    extend(physics=ShiftingLines)
    walk()
    monkeypatch.setattr(redispatch._UNDERSTOOD, "covers", lambda components: True)
    with pytest.raises(AssertionError, match="the evaluator and shed_load differ"):
        walk()


def tied():
    return gr.Grid().add(
        gr.ACBus("plant"),
        gr.ACBus("town", load_mw=180),
        gr.Generator("G", bus="plant", max_p_mw=300),
        Tie("T", from_bus="plant", to_bus="town", rating_mw=150, unavailability=0.1),
    )


@pytest.mark.parametrize(
    "study", [gr.shed_load, gr.power_flow, gr.ols_model, gr.assess, gr.screen, gr.cut_sets, gr.importance, gr.diagnose]
)
def test_a_kind_without_physics_is_saved_but_not_studied(extend, tmp_path, study):
    extend(Tie)
    gr.save(tied(), tmp_path / "grid.toml")
    grid = gr.load(tmp_path / "grid.toml")
    assert grid == tied()
    with pytest.raises(gr.InputError, match="tie 'T': no study supports this kind"):
        study(grid)


def test_a_kind_needs_one_module_of_physics(extend):
    extend(Tie, Ties)
    least = gr.shed_load(tied())
    assert least.shed_mw == approx(30) and least.tie["p_from_mw"]["T"] == approx(150)
    assert list(least.binding["component"]) == ["T"]
    assert gr.assess(tied()).eens_mwh_per_year.value == approx(8760 * (0.9 * 30 + 0.1 * 180))
    for use in (gr.power_flow, aggregate_ac, gr.plot.diagram):
        with pytest.raises(gr.InputError, match=r"tie 'T': .* does not support this kind"):
            use(tied())
