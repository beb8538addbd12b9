"""One home for each kind of component: its arrays, its equations, its limits and its result table."""

from gridrel.physics.components import ac_bus, ac_line, common_outage, converter, dc_bus, dc_line, dcdc, generator
from gridrel.physics.components.kind import Kind

PHYSICS: list[type[Kind]] = [
    dc_bus.DCBuses,
    dc_line.DCLines,
    converter.Converters,
    dcdc.DCDCConverters,
    ac_line.ACLines,
    generator.Generators,
    ac_bus.ACBuses,
    common_outage.CommonOutages,
]
"""The physics of every kind, in the order of the solvers' variables and of the violations in a result."""
