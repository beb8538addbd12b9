"""A report's verdict in plain words: how reliable, whether N-1 secure, and the weakest points."""

import dataclasses
from dataclasses import dataclass

from gridrel.model.components import noun
from gridrel.report.figures import megawatts, rounded
from gridrel.report.findings import Findings
from gridrel.studies.contingency.words import buses_in_words, left_out_in_words
from gridrel.studies.core.assessment import Assessment
from gridrel.studies.screening import summary
from gridrel.studies.screening.result import Screening
from gridrel.studies.screening.tables import ranked, worst_in_words
from gridrel.wording import out_in_words

_WEAKEST = 3
_DOUBTFUL = 0.25
"""A range of this share of the value, either way, is more than a plain sentence may hide."""


@dataclass(frozen=True)
class Statement:
    """A finding, and what it rests on."""

    headline: str
    detail: str


@dataclass(frozen=True)
class Verdict:
    """``ranking`` says what makes the ``weakest`` points weak, or why there are none.

    The ``statements`` are on reliability, on N-1 security, and on the infeed limits if the grid has any.
    """

    statements: list[Statement]
    ranking: str
    weakest: list[Statement]

    def lines(self) -> list[str]:
        """Return it for a terminal."""
        return [
            *(f"{statement.headline} {statement.detail}" for statement in self.statements),
            self.ranking,
            *(f"  {place}. {point.headline}: {point.detail}" for place, point in enumerate(self.weakest, 1)),
        ]


def verdict_of(findings: Findings) -> Verdict:
    """Put the findings into words."""
    statements = [_reliability(findings.assessment), _security(findings), *_infeed(findings)]
    return Verdict(statements, *_weakest(findings))


def _reliability(result: Assessment | None) -> Statement:
    if result is None:
        return Statement(
            "How often load is lost is unknown.",
            "Nothing in the grid has outage data, so this report shows what outages do, not how likely they are.",
        )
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


def _security(findings: Findings) -> Statement:
    result = findings.screening
    headline, found = summary.security(result)
    detail = [found[0].upper() + found[1:], *summary.base_case(result), summary.after_fault(result)]
    if result.left_out:
        headline += ", for the outages covered" if result.n_1_secure else ""
        detail.append(f"Not covered: {left_out_in_words(result.left_out)}.")
    if len(findings.grid.profiles):
        headline += ", at the stated MW"
        detail.append("The hours of the profiles were not screened.")
    return Statement(f"{headline}.", " ".join(detail))


def _infeed(findings: Findings) -> list[Statement]:
    """Infeed limits are for single faults, so the pairs that the report screens too do not count."""
    singles = dataclasses.replace(findings.screening, table=findings.screening._singles)
    if singles.infeed_within_limits is None:
        return []
    headline, detail = summary.infeed(singles)
    headline += ", for the outages covered" * bool(singles.infeed_within_limits and singles.left_out)
    headline += ", at the stated MW" * bool(len(findings.grid.profiles))
    return [Statement(f"{headline}.", " ".join([detail[0].upper() + detail[1:], *summary.how_often_over(singles)]))]


def _weakest(findings: Findings) -> tuple[str, list[Statement]]:
    """Rank by the best evidence that there is: energy lost, then shed, then limits broken."""
    if points := _by_energy(findings):
        return "Weakest points, with the share of the lost energy that would be saved if each never failed:", points
    if points := _by_shed(findings):
        return "Weakest points, as the smallest outages that shed load, the largest shed first:", points
    if points := _by_violation(findings.screening):
        return "No outage was found that starts a loss of load. The single outages that break limits most:", points
    return "No weak point was found among the outages studied.", []


def _by_energy(findings: Findings) -> list[Statement]:
    if findings.importance is None:
        return []
    table, singles = findings.importance.table, findings.screening.table
    singles = singles[(singles["out"].map(len) == 1) & singles["solved"]]
    alone = singles.groupby(singles["out"].map(lambda out: out[0]))["shed_mw"].max()
    points = []
    for name, row in table[table["share_of_eens"] > 1e-9].head(_WEAKEST).iterrows():
        error = row.get("share_of_eens_std_error", 0.0)
        share = f"{rounded(100 * row['share_of_eens'], 2)}%"
        share += f" ± {rounded(100 * error, 1)}%" if error > 0.05 * row["share_of_eens"] else ""
        detail = f"{share} ({noun(row['kind'])})."
        if alone.get(name, 0.0) > 0:
            detail += f" With it alone out, {megawatts(alone[name])} is shed."
        points.append(Statement(name, detail))
    return points


def _by_shed(findings: Findings) -> list[Statement]:
    table = findings.cut_sets.table
    if 0 in findings.cut_sets.counts:
        # The only cut set is the empty one, so the weak points are the single outages that add to its shed.
        table = findings.screening.table
        table = table[(table["out"].map(len) == 1) & table["solved"]]
        table = table[table["shed_mw"] > findings.screening.intact["shed_mw"] + 0.01].assign(order=1)
    else:
        table = table[table["cause"] != "unsolved"]
    rows = table.assign(mildness=-table["shed_mw"].round(2)).sort_values(["order", "mildness"], kind="stable")
    return [
        Statement(
            out_in_words(row.out, row.capacity_left),
            f"sheds {megawatts(row.shed_mw)}, at {buses_in_words(row.shed_by_bus_mw)}.",
        )
        for row in rows.head(_WEAKEST).itertuples()
    ]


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
