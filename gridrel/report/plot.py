"""Plots for papers and notebooks. Each takes a result and an optional ``ax``, and returns the matplotlib axes."""

from gridrel.report.charts.contingencies import cut_sets, n_2_heat_map, risk_ranking
from gridrel.report.charts.equipment import capacity_table, mmc_hazard, mmc_reliability
from gridrel.report.charts.indices import (
    comparison,
    convergence,
    eens_by_bus,
    eens_by_cause,
    energy_balance,
    importance,
    shed_histogram,
)
from gridrel.report.charts.sequential import timeline, yearly_spread
from gridrel.report.charts.single_line import diagram

__all__ = [
    "capacity_table",
    "comparison",
    "convergence",
    "cut_sets",
    "diagram",
    "eens_by_bus",
    "eens_by_cause",
    "energy_balance",
    "importance",
    "mmc_hazard",
    "mmc_reliability",
    "n_2_heat_map",
    "risk_ranking",
    "shed_histogram",
    "timeline",
    "yearly_spread",
]
