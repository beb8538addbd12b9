"""The energy balance of must-take generators in an assessment: its indices, its tables and its words."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gridrel.deadline import unhurried
from gridrel.physics.energy_balance import TERMS, missing_outlet
from gridrel.physics.evaluator import Evaluator
from gridrel.physics.islands import conditions_of, with_keepable_minimums
from gridrel.physics.network import Network
from gridrel.results import cell_text
from gridrel.studies.core.estimate import Estimate, Spread, table_of, worded
from gridrel.studies.core.indices import indices_of
from gridrel.studies.core.must_take import MustTake
from gridrel.studies.core.quantities import OF_DELIVERY
from gridrel.wording import counted, remark

_NET_OF_GAINS = (
    "The undelivered energy is net of about {gain} MWh/yr that the generators put out in addition during some outages, "
    "as when the load limits them and they make up for higher losses, or for another generator's minimum output."
)
_HOURS_TRIED, _NOTABLE_TRANSIT = 48, 0.1


def balance_fields(
    evaluator: Evaluator, must_take: MustTake, means: Mapping[str, Spread]
) -> tuple[dict[str, Any], list[str]]:
    """Return the fields of an assessment that are about delivery, and the notes on them."""
    network = evaluator.network
    spreads = indices_of(network, {name: means[name] for name in OF_DELIVERY}, must_take, in_parts=True)
    hours, notes = network.every_hour(), []
    if (unsolved := must_take.unsolved[hours]).any():
        available = must_take.with_nothing_out(hours)["available"]
        doubt = network.hours_per_year * (available * unsolved[:, None]).mean(axis=0)
        curtailed = spreads["curtailed_mwh_per_year"]
        spreads["curtailed_mwh_per_year"] = curtailed._replace(upper=curtailed.upper + doubt)
        when = f" in {counted(int(unsolved.sum()), 'row')} of the profiles" * bool(network.hours)
        notes += remark(f"The intact grid could not be solved{when}, so that energy counts as undelivered.", 4)

    available = spreads["available_mwh_per_year"].value
    to_percent = 100 / np.where(available > 0, available, np.nan)
    energy = {term: spreads[f"{term}_mwh_per_year"] for term in TERMS}
    percent = {f"{term}_percent": spread.scaled(to_percent) for term, spread in energy.items()}
    by_index = {f"{term}_mwh_per_year": spread for term, spread in energy.items()}
    by_index["delivery_availability"] = spreads["delivery_availability"]
    names = [*np.array(network.generators.names, dtype=object)[must_take.marked], None]

    totals = Spread.of(spread.at(-1) for spread in energy.values())
    balance = {"mwh_per_year": totals, "percent": totals.scaled(to_percent[-1])}
    fields: dict[str, Any] = {name: each.at(-1) for name, each in by_index.items() if not np.isnan(each.value[-1])}
    fields["energy_balance"] = table_of(balance, "term", list(TERMS))
    fields["by_generator"] = table_of(by_index | percent, "name", names).iloc[:-1]

    gain = means["overdelivered_mw"].scaled(network.hours_per_year).at()
    if gain.value > 0.01 * abs(energy["undelivered"].value[-1]):
        notes.append(_NET_OF_GAINS.format(gain=cell_text(float(f"{gain.value:.2g}"))))
    if energy["curtailed"].value[-1] > 0:
        notes += [note for doubt in missing_outlet(network, must_take.marked) for note in remark(doubt, 4)]
    return fields, [*notes, *_on_minimums(network), *_on_transit(evaluator, must_take)]


def _on_minimums(network: Network) -> list[str]:
    """Load shedding drops minimum outputs that cannot be kept, which makes room just where there is least."""
    hours, dropped = network.every_hour(), 0
    for part in np.array_split(hours, 1 + len(hours) // 256) if network.generators.min_p.any() else ():
        stated = conditions_of(network, np.ones((len(part), len(network.names))), part)
        dropped += int((with_keepable_minimums(network, stated).min_p < stated.min_p).any(axis=1).sum())
    if not dropped:
        return []
    when = f" in {counted(dropped, 'row')} of the profiles" * bool(network.hours)
    return remark(
        f"With nothing out, the load cannot take the generators' min_p_mw{when}. They are dropped to 0 there, "
        "so too little is counted as curtailed.",
        5,
    )


def _on_transit(evaluator: Evaluator, must_take: MustTake) -> list[str]:
    """Say if much of the losses would be there without the must-take generators, judged from a few hours."""
    network = evaluator.network
    every, converters, state = network.every_hour(), network.converters, network.state()
    hours = every[np.unique(np.linspace(0, len(every) - 1, _HOURS_TRIED).astype(np.int64))]
    if not (losses := must_take.intact.losses[hours].mean()):
        return []
    state[network.columns["generator"]][must_take.marked] = 0.0
    with unhurried():
        without, *_ = evaluator.deliveries(np.tile(state, (len(hours), 1)), hours, must_take.marked)
    if without.losses.mean() - converters.loss_a @ converters.rating < _NOTABLE_TRANSIT * losses:
        return []
    return [
        "Other power crosses the DC grid too. Its losses count in the losses here, and so lower the delivered energy: "
        f"without the must-take generators, the grid would lose about {without.losses.mean() / losses:.0%} as much."
    ]


def delivery_in_words(indices: Mapping[str, Estimate]) -> list[str]:
    """Say how much is delivered, and where the rest goes."""
    energy = {term: indices[f"{term}_mwh_per_year"] for term in TERMS}
    if not (available := energy["available"]).value:
        return [f"Delivered {energy['delivered']} MWh/yr: no must-take energy is available."]

    def share(term: str) -> str:
        return f" ({percent_of(energy[term].value, available.value)})" if energy[term].value else ""

    return [
        f"Delivered {energy['delivered']} MWh/yr, {percent_of(energy['delivered'].value, available.value)} of the "
        f"{available} available; delivery availability {indices.get('delivery_availability', 'undefined')}.",
        f"Lost to outages {energy['undelivered']} MWh/yr{share('undelivered')}; "
        f"curtailed {energy['curtailed']}{share('curtailed')}; losses {energy['losses']}{share('losses')}.",
    ]


def percent_of(part: float, whole: float) -> str:
    """Return a share with one decimal, or with two digits if it is small."""
    percent = 100 * part / whole
    return f"{percent:.1f} %" if abs(percent) >= 1 else f"{percent:z.2g} %"


def balance_for_people(balance: pd.DataFrame) -> pd.DataFrame:
    """Return the ``energy_balance`` as text."""
    if balance.empty:
        return balance
    shown = worded(balance, {"mwh_per_year": "MWh/yr"})
    shown["% of available"] = [f"{percent:z.2f}" if np.isfinite(percent) else "" for percent in balance["percent"]]
    return shown.assign(meaning=list(TERMS.values()))
