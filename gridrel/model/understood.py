"""The guard of all code that has physics of its own: it lists what it understands, and keeps away from the rest."""

from collections.abc import Iterable, Iterator, Mapping

from gridrel.errors import raise_faults
from gridrel.model.bases import Component, fields_of
from gridrel.model.components import KINDS

BALANCED_GRID = {
    "dc_bus": "in_service vn_kv poles min_v_pu max_v_pu",
    "ac_bus": "load_mw shed_cost profile",
    "generator": "in_service bus max_p_mw min_p_mw profile",
    "converter": "in_service ac_bus dc_bus rating_mw direction loss_a_pu loss_b_pu loss_c_pu",
    "dc_line": "in_service from_bus to_bus length_km r_ohm_per_km max_i_ka",
    "dcdc": "in_service from_bus to_bus rating_mw r_ohm min_ratio max_ratio",
    "ac_line": "in_service from_bus to_bus rating_mw x_pu",
    "common_outage": "in_service components",
}
"""The model of Xie et al. (2017). Never add to it: code that learns a field adds that to its own list."""

STATED_CONTROLS = {
    "generator": "p_mw",
    "converter": "control p_set_mw v_set_pu droop_mw_per_kv",
    "dcdc": "control ratio p_set_mw",
}
"""The controls of that model. Never add to these either."""

PHASE_SHIFTS = {"ac_line": "shift_degree min_shift_degree max_shift_degree"}
LIMITS_BY_DIRECTION = {"converter": "max_rectifier_mw max_inverter_mw"}
BY_POLE = {
    "dc_bus": "earth_r_ohm max_earth_ka max_neutral_v_pu return_transfer",
    "converter": "pole",
    "dc_line": "conductor",
}


class Understood:
    """The kinds and the physical fields that some code models, as mappings from kind to fields.

    Code that follows the controls lists those fields too. A field left at its default needs no understanding.
    """

    def __init__(self, *lists: Mapping[str, str], follows_controls: bool = False) -> None:
        self._roles = ("physics", "control") if follows_controls else ("physics",)
        self._fields: dict[str, set[str]] = {}
        for listed in lists:
            for kind, fields in listed.items():
                self._fields.setdefault(kind, set()).update(fields.split())

    def covers(self, components: Iterable[Component]) -> bool:
        """Say whether the components use nothing else. A shortcut declines a grid that does."""
        return next(self._beyond(components), None) is None

    def require(self, components: Iterable[Component], user: str) -> None:
        """Refuse by name whatever else the components use. ``user`` is the code that has no other way."""
        raise_faults(f"{c.kind} {c.name!r}: {user} does not support {what}" for c, what in self._beyond(components))

    def _beyond(self, components: Iterable[Component]) -> Iterator[tuple[Component, str]]:
        unknown = {
            kind: [f for f in fields_of(KINDS[kind]) if f.metadata["role"] in self._roles and f.name not in known]
            for kind, known in self._fields.items()
        }
        for component in components:
            if component.kind not in unknown:
                yield component, "this kind of component"
            for field in unknown.get(component.kind, ()):
                if getattr(component, field.name) != field.default:
                    yield component, field.name
