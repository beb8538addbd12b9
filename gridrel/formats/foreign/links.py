"""A ``dcline`` as two converters and a DC line without resistance."""

import dataclasses
import functools

from gridrel.formats.foreign.draft import NO_LENGTH, UNKNOWN_LENGTH_KM, Draft
from gridrel.model.components import Converter, DCBus, DCLine

# A link has no resistance, so its voltage changes no power.
_LINK_KV = 500.0


@dataclasses.dataclass(frozen=True)
class Link:
    """A point-to-point link between AC buses, which loses ``loss_mw + loss_share · p_mw``.

    ``p_mw`` is the power sent, or the power received if ``is_set_at_receiver``. Both limits are on the power sent.
    """

    name: str
    sender: str
    receiver: str
    p_mw: float
    is_set_at_receiver: bool
    forward_mw: float
    backward_mw: float
    loss_mw: float
    loss_share: float
    in_service: bool
    emergency_rating_pu: float = 1.0


def add_link(draft: Draft, link: Link) -> None:
    """Add a link, whose DC line bears its name. The end that does not hold the power has all the losses."""
    if link.forward_mw == 0:
        draft.omissions.drop("dcline with a limit of 0 MW")
        return
    draft.omissions.ignore("dcline as two converters and a DC line")
    draft.omissions.assume(NO_LENGTH)
    reversible = link.backward_mw > max(link.loss_mw, 0)
    forward = backward = draft.finite(link.forward_mw, "rating of a dcline")
    if reversible and link.backward_mw != link.forward_mw:
        backward = draft.finite(link.backward_mw, "rating of a dcline")
    rating = max(forward, backward)
    start, end, sending, receiving = (
        draft.names.new(f"{link.name}.{part}") for part in ("dc1", "dc2", "conv1", "conv2")
    )
    station = functools.partial(
        Converter, rating_mw=rating, emergency_rating_pu=link.emergency_rating_pu, in_service=link.in_service
    )
    holding_power = functools.partial(
        station, control="power", p_set_mw=0.0 - link.p_mw if link.is_set_at_receiver else link.p_mw
    )
    lossy = functools.partial(station, control="voltage", loss_a_pu=link.loss_mw / rating, loss_b_pu=link.loss_share)
    first, second = (lossy, holding_power) if link.is_set_at_receiver else (holding_power, lossy)
    draft.add(
        DCBus(start, vn_kv=_LINK_KV),
        # At exactly 1 pu the loss in proportion to the current is in proportion to the power.
        DCBus(end, vn_kv=_LINK_KV, min_v_pu=1, max_v_pu=1),
        DCLine(
            link.name,
            from_bus=start,
            to_bus=end,
            length_km=UNKNOWN_LENGTH_KM,
            r_ohm_per_km=0,
            in_service=link.in_service,
        ),
        first(
            sending,
            ac_bus=link.sender,
            dc_bus=start,
            direction="both" if reversible else "rectifier",
            max_rectifier_mw=forward if forward < rating else None,
        ),
        second(
            receiving,
            ac_bus=link.receiver,
            dc_bus=end,
            direction="both" if reversible else "inverter",
            max_rectifier_mw=backward if backward < rating else None,
        ),
    )
