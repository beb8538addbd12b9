"""The warning about states that no solver could settle, with the cause if they are infeasible."""

import pandas as pd

from gridrel.deadline import unhurried
from gridrel.physics.network import Network
from gridrel.physics.sharing import shared
from gridrel.physics.shedding.conflict import conflict_in_words
from gridrel.physics.shedding.formulation import Formulation
from gridrel.physics.shedding.optimum import optimum_of
from gridrel.wording import counted, out_in_words, remark


def unsolved_remark(network: Network, unsolved: pd.DataFrame, weight: str, hour: int | None = None) -> list[str]:
    """Warn of unsolved states, if there are any. ``weight`` says how much of the result they make up.

    They are at ``hour``, unless the table has theirs.
    """
    if not len(unsolved):
        return []
    counts = "count" if len(unsolved) > 1 else "counts"
    note = f"{counted(len(unsolved), 'state')} could not be solved and {counts} as shedding all load"
    likeliest = unsolved.iloc[int(unsolved["probability"].fillna(0.0).to_numpy().argmax())]
    at = likeliest.get("hour", hour)
    why = why_infeasible(
        network, dict(zip(likeliest["out"], likeliest["capacity_left"], strict=True)), None if pd.isna(at) else int(at)
    )
    return remark(f"{note}: {weight}.{why}" if weight else f"{note}.{why}", stacklevel=3)


def why_infeasible(network: Network, out: dict[str, float], hour: int | None) -> str:
    """Return a further sentence that names the limits that conflict in a state, if any are found."""
    formulation = shared(Formulation, network)
    with unhurried():
        conflict = conflict_in_words(formulation, optimum_of(formulation, network.state(out), network.hour(hour)))
    when = "" if hour is None else f", at {network.when(hour)}"
    return conflict and f" With {out_in_words(list(out), out.values())} out{when}, {conflict}."
