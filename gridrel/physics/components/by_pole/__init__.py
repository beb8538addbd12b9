"""The DC kinds in a grid with poles, where Ohm's and Kirchhoff's laws hold conductor by conductor."""

from gridrel.physics.components.by_pole import converter, dc_bus, dc_line, dcdc
from gridrel.physics.components.kind import Kind

PHYSICS_BY_POLE: dict[str, type[Kind]] = {
    physics.name: physics
    for physics in (dc_bus.PoleBuses, dc_line.PoleLines, converter.PoleConverters, dcdc.PoleDCDCConverters)
}
"""What takes the place of the balanced physics of these kinds."""
