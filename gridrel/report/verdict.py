"""A report's verdict in plain words: what is delivered, how reliable, whether N-1 secure, and the weakest points."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import pandas as pd

from gridrel.model.components import noun
from gridrel.physics.energy_balance import TERMS
from gridrel.report.figures import megawatts, rounded
from gridrel.report.findings import CONTINGENCIES, CUT_SETS, INDICES, WEAK_POINTS, Findings
from gridrel.studies.contingency.cut_sets_result import CutSets
from gridrel.studies.contingency.words import buses_in_words, left_out_in_words
from gridrel.studies.core.assessment import Assessment
from gridrel.studies.core.balance import percent_of
from gridrel.studies.screening import summary
from gridrel.studies.screening.result import Screening
from gridrel.studies.screening.tables import ranked, worst_in_words
from gridrel.studies.sequential.result import SequentialAssessment
from gridrel.studies.weak_points.importance import Importance, stands_clear
from gridrel.wording import counted, out_in_words

_WEAKEST = 3
_WITHOUT_DATA = "Nothing in the grid has outage data, so this report shows what outages do, not how likely they are."
_UNKNOWN = "The weakest points are unknown, since the studies that find them were not finished."
_INFEED_UNDECIDED = "Whether infeed limits are kept is undecided, as not every single outage was screened"
_DOUBTFUL = 0.25
"""A range of this share of the value, either way, is more than a plain sentence may hide."""


@dataclass(frozen=True)
class Statement:
    """A finding, and what it rests on."""

    headline: str
    detail: str


@dataclass(frozen=True)
class Verdict:
    """Each key of ``weakest`` says what makes its points weak, or why there are none.

    The ``statements`` are on delivery, on load, on N-1 security and on the infeed limits, as far as they apply.
    """

    statements: list[Statement]
    weakest: dict[str, list[Statement]]

    def lines(self) -> list[str]:
        """Return it for a terminal."""
        lines = [f"{statement.headline} {statement.detail}" for statement in self.statements]
        for ranking, points in self.weakest.items():
            lines += [ranking, *(f"  {at}. {point.headline}: {point.detail}" for at, point in enumerate(points, 1))]
        return lines


def verdict_of(findings: Findings) -> Verdict:
    """Put the findings into words."""
    result, weakest = findings.assessment, dict([_weakest(findings)])
    first = [_reliability(result)]
    if findings.of_delivery:
        loses_load = bool(result and result.lolp.value)
        first = [_delivery(result), *first * loses_load]
        ranking, points = _weakest_for_delivery(findings)
        of_load = {f"For load: {key[0].lower()}{key[1:]}": own for key, own in weakest.items()}
        sheds = loses_load or (findings.cut_sets and len(findings.cut_sets.table))
        weakest = {ranking: points} | (of_load if sheds else {})
    if said := findings.on(INDICES):
        first = [Statement(each.headline, f"{each.detail} {said}" if result else said) for each in first]
    if (screening := findings.screening) is None:
        headline = f"N-1 security is unknown{', as is whether infeed limits are kept' * findings.has_infeed_limits}."
        return Verdict([*first, Statement(headline, findings.on(CONTINGENCIES))], weakest)
    return Verdict([*first, _security(findings, screening), *_infeed(findings, screening)], weakest)


def _delivery(result: Assessment | None) -> Statement:
    if result is None:
        return Statement("How much energy is delivered is unknown.", _WITHOUT_DATA)
    energy = {term: result.indices[f"{term}_mwh_per_year"] for term in TERMS}
    available, undelivered = energy["available"].value, energy["undelivered"]
    if not available:
        return Statement("No must-take energy is available.", "Its generators are out of service, or have no output.")

    def amount(term: str) -> str:
        return f"{_energy(energy[term].value)} ({percent_of(energy[term].value, available).replace(' ', '')})"

    lost = f"outages cost {amount('undelivered')}" if undelivered.value else "no outage was found to cost any"
    curtailed = amount("curtailed") if energy["curtailed"].value else "Nothing"
    detail = [
        f"Of {_energy(available)} available, {lost}, and the losses are {amount('losses')}.",
        f"{curtailed} is curtailed with nothing out.",
        f"Delivery availability is {result.delivery_availability or 'undefined'}"
        + (" (± is one standard error)." if undelivered.std_error and undelivered.value else "."),
    ]
    if max(undelivered.upper - undelivered.value, undelivered.value - undelivered.lower) > _DOUBTFUL * abs(
        undelivered.value
    ):
        detail.append(
            f"The cost of outages is rough: from {_energy(undelivered.lower)} to {_energy(undelivered.upper)}."
        )
    if len(result.unsolved):
        detail.append("States that could not be solved count as delivering nothing.")
    if isinstance(result, SequentialAssessment):
        detail += result._guarantees()
    detail += ["No loss of load was found."] * (not result.lolp.value)
    share = percent_of(energy["delivered"].value, available).replace(" ", "")
    headline = f"{_energy(energy['delivered'].value)} a year is delivered, {share} of the must-take energy."
    return Statement(headline, " ".join(detail))


def _energy(mwh: float) -> str:
    return f"{rounded(mwh / 1000, 3 + (mwh >= 1e7))} GWh" if abs(mwh) >= 10_000 else f"{rounded(mwh)} MWh"


def _reliability(result: Assessment | None) -> Statement:
    if result is None:
        return Statement("How often load is lost is unknown.", _WITHOUT_DATA)
    hours, energy = result.lole_hours_per_year, result.eens_mwh_per_year
    if hours.upper == 0:
        return Statement(
            "No load is ever lost, by the outage data given.",
            "Every state that they allow was evaluated. What has no outage data is taken never to fail.",
        )
    if hours.value == 0:
        surely = "" if hours.std_error is None else "With 95% confidence, "
        bound = f"{surely}load is lost for at most {rounded(hours.upper, 2)} hours a year."
        return Statement("No loss of load was found, which does not rule it out.", bound[0].upper() + bound[1:])
    detail = [
        f"That is {rounded(100 * result.lolp.value, 3)}% of the time. The energy not supplied is {energy} MWh a year, "
        f"{rounded(100 * (1 - result.energy_availability.value), 2)}% of the demand."
    ]
    if energy.std_error:
        detail.append("(± is one standard error.)")
    if (intact := result.by_cause["share_of_eens"].get("intact", 0.0)) > 0:
        detail.append(f"Of that energy, {rounded(100 * intact, 2)}% would be lost even with nothing out.")
    if not max(hours.upper - hours.value, hours.value - hours.lower) <= _DOUBTFUL * hours.value:
        detail.append(f"The estimate is rough: from {rounded(hours.lower, 2)} to {rounded(hours.upper, 2)} hours.")
    if len(result.unsolved):
        detail.append("States that could not be solved count as losing all load.")
    # To two digits, nearly all of a year would be more than a year.
    digits = 3 if result.lolp.value > 0.9 else 2
    when = "all year" if result.lolp.value > 0.9995 else f"for about {rounded(hours.value, digits)} hours a year"
    return Statement(f"Some load is lost {when}.", " ".join(detail))


def _security(findings: Findings, result: Screening) -> Statement:
    headline, found = summary.security(result)
    detail = [
        found[0].upper() + found[1:],
        *summary.delivery(result),
        *summary.base_case(result),
        summary.after_fault(result),
    ]
    if "undelivered_mw" in result.table and (losing := int((result._singles["undelivered_mw"] > 0).sum())):
        headline = f"Delivery falls with {losing:,} of {counted(len(result._singles), 'single outage')}. {headline}"
    if result.left_out:
        headline += ", for the outages covered" if result.n_1_secure else ""
        detail.append(f"Not covered: {left_out_in_words(result.left_out)}.")
    if len(findings.grid.profiles):
        headline += ", at the stated MW"
        detail.append("The hours of the profiles were not screened.")
    return Statement(f"{headline}.", " ".join(detail))


def _infeed(findings: Findings, result: Screening) -> list[Statement]:
    """Infeed limits are for single faults, so the pairs that the report screens too do not count."""
    singles = dataclasses.replace(result, table=result._singles)
    if singles.infeed_within_limits is None:
        return []
    headline, detail = summary.infeed(singles)
    if singles.infeed_within_limits and not singles._every_single:
        headline = _INFEED_UNDECIDED
    elif singles.infeed_within_limits and singles.left_out:
        headline += ", for the outages covered"
    headline += ", at the stated MW" * bool(len(findings.grid.profiles))
    return [Statement(f"{headline}.", " ".join([detail[0].upper() + detail[1:], *summary.how_often_over(singles)]))]


def screening_summary(result: Screening) -> str:
    """Return its summary, less a verdict on infeed that speaks only for the candidates that the report took."""
    if result._every_single or not result.infeed_within_limits:
        return result.summary()
    return result.summary().replace(f"{summary.infeed(result)[0]}:", f"{_INFEED_UNDECIDED}:")


def _weakest(findings: Findings) -> tuple[str, list[Statement]]:
    """Rank by the best evidence that there is: energy lost, then shed, then limits broken."""
    if points := _by_energy(findings, findings.importance):
        how = "with the share of the lost energy that would be saved if each never failed"
        return _ranking(findings, WEAK_POINTS["load"], how), points
    if (cuts := findings.cut_sets) and (points := _by_shed(cuts, findings.screening)):
        how = "as the smallest outages that shed load, the largest shed first"
        return _ranking(findings, CONTINGENCIES if 0 in cuts.counts else CUT_SETS["load"], how), points
    if findings.on(CUT_SETS["load"]) or findings.on(CONTINGENCIES) or not findings.screening:
        return _UNKNOWN, []
    if points := _by_violation(findings.screening):
        return "No outage was found that starts a loss of load. The single outages that break limits most:", points
    return _UNKNOWN if findings.on(WEAK_POINTS["load"]) else "No weak point was found among the outages studied.", []


def _ranking(findings: Findings, title: str, how: str) -> str:
    return f"Weakest points{' so far, by a study that was cut short' if findings.on(title) else ''}, {how}:"


def _weakest_for_delivery(findings: Findings) -> tuple[str, list[Statement]]:
    if points := _by_energy(findings, findings.delivery_importance):
        how = "with the share of the undelivered energy that would be saved if each never failed"
        return _ranking(findings, WEAK_POINTS["delivery"], how), points
    if (cuts := findings.delivery_cut_sets) is None:
        return _UNKNOWN, []
    points = [
        Statement(out_in_words(row.out, row.capacity_left), f"loses {megawatts(row.undelivered_mw)}.")
        for row in _smallest_and_worst(cuts.table[cuts.table["cause"] != "unsolved"], "undelivered_mw")
    ]
    if not points:
        return _UNKNOWN if findings.on(CUT_SETS["delivery"]) else "No outage was found that loses must-take output.", []
    how = "as the smallest outages that lose must-take output, the largest loss first"
    return _ranking(findings, CUT_SETS["delivery"], how), points


def _by_energy(findings: Findings, weak_points: Importance | None) -> list[Statement]:
    if weak_points is None:
        return []
    table, column = weak_points.table, weak_points._subject.column
    lost, fate = ("shed_mw", "is shed") if weak_points.of == "load" else ("undelivered_mw", "is lost at the stated MW")
    alone = pd.Series(dtype=float)
    if findings.screening:
        singles = findings.screening._singles[findings.screening._singles["solved"]]
        alone = singles.groupby(singles["out"].map(lambda out: out[0]))[lost].max()
    points = []
    for name, row in table[stands_clear(table, column) & (table[column] > 1e-9)].head(_WEAKEST).iterrows():
        error = row.get(f"{column}_std_error", 0.0)
        share = f"{rounded(100 * row[column], 2)}%"
        share += f" ± {rounded(100 * error, 1)}%" if error > 0.05 * row[column] else ""
        detail = f"{share} ({noun(row['kind'])})."
        if alone.get(name, 0.0) > 0:
            detail += f" With it alone out, {megawatts(alone[name])} {fate}."
        points.append(Statement(name, detail))
    return points


def _by_shed(cuts: CutSets, screening: Screening | None) -> list[Statement]:
    table = cuts.table
    if 0 in cuts.counts:
        if screening is None:
            return []
        # The only cut set is the empty one, so the weak points are the single outages that add to its shed.
        table = screening.table
        table = table[(table["out"].map(len) == 1) & table["solved"]]
        table = table[table["shed_mw"] > screening.intact["shed_mw"] + 0.01].assign(order=1)
    else:
        table = table[table["cause"] != "unsolved"]
    return [
        Statement(
            out_in_words(row.out, row.capacity_left),
            f"sheds {megawatts(row.shed_mw)}, at {buses_in_words(row.shed_by_bus_mw)}.",
        )
        for row in _smallest_and_worst(table, "shed_mw")
    ]


def _smallest_and_worst(outages: pd.DataFrame, lost: str) -> list[Any]:
    rows = outages.assign(mildness=-outages[lost].round(2)).sort_values(["order", "mildness"], kind="stable")
    return list(rows.head(_WEAKEST).itertuples())


def _by_violation(result: Screening) -> list[Statement]:
    table = result.table
    rows = table[(table["out"].map(len) == 1) & (table["new_violations"].map(bool) | ~table["converged"])]
    return [
        Statement(
            out_in_words(row.out, row.capacity_left),
            f"{worst_in_words(row.new_violations, result._places)}."
            if row.converged
            else "the power flow does not converge.",
        )
        for row in (ranked(rows, "severity") if len(rows) else rows).head(_WEAKEST).itertuples()
    ]
