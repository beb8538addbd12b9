"""Several studies of one grid share its compiled network, and whatever is worked out from that alone."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple, TypeVar

from gridrel.model.grid import Grid
from gridrel.physics.network import Network

_Made = TypeVar("_Made")


class _Shared(NamedTuple):
    grid: Grid
    network: Network
    made: dict[Hashable, Any]
    leaving: ExitStack


_shared: ContextVar[tuple[_Shared, ...]] = ContextVar("shared", default=())


@contextmanager
def sharing(grid: Grid) -> Iterator[Network]:
    """Compile a grid once for every study of it in the block, which must not change it. Blocks nest.

    No result depends on this, since an evaluator's answers do not depend on what it was asked before.
    """
    with ExitStack() as leaving:
        token = _shared.set((*_shared.get(), _Shared(grid, network := network_of(grid), {}, leaving)))
        leaving.callback(_shared.reset, token)
        yield network


def network_of(grid: Grid) -> Network:
    """Return the grid's shared network, or else compile one."""
    return next((each.network for each in _shared.get() if each.grid is grid), None) or Network(grid)


def shared(make: Callable[[Network], _Made], network: Network, key: Hashable = None) -> _Made:
    """Return ``make(network)``, made once if the network is shared. It is known by ``key``, or else by ``make``."""
    made = next((each.made for each in _shared.get() if each.network is network), {})
    if (key := make if key is None else key) not in made:
        made[key] = make(network)
    kept: _Made = made[key]
    return kept


def when_sharing_ends(network: Network, release: Callable[[], object]) -> None:
    """Call ``release`` once the network is no longer shared, which may be now."""
    if (own := next((each for each in _shared.get() if each.network is network), None)) is None:
        release()
    else:
        own.leaving.callback(release)
