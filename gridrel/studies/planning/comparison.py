"""The result of ``compare``."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gridrel.results import Result
from gridrel.studies.core.assessment import Assessment, method_line
from gridrel.studies.core.estimate import Estimate
from gridrel.studies.core.indices import DELIVERY_INDICES, INDICES, index_title

_EENS, _DELIVERED = "eens_mwh_per_year", "delivered_mwh_per_year"
_CHANCES = {
    "chance_of_missing_delivery_guarantee": "Chance of missing the delivery guarantee",
    "chance_of_missing_guarantee": "Chance of missing the guarantee",
}
_OF_YEARS = ("over_years", *_CHANCES)


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Comparison(Result):
    """Designs side by side. The first is the ``base``.

    ``assessments[label]`` is a design's own result, and ``differences[label][index]`` its index less the
    base's.
    """

    method: str
    base: Hashable
    assessments: dict[Hashable, Assessment]
    differences: dict[Hashable, dict[str, Estimate]]
    seed: int | None
    elapsed_s: float
    notes: tuple[str, ...]

    @property
    def table(self) -> pd.DataFrame:
        """A row for each design and index: its value and its difference from the base, with their errors."""
        rows = []
        for label, assessment in self.assessments.items():
            for name, estimate in assessment.indices.items():
                row = {"design": label, "index": name, **estimate._as_dict()}
                if (difference := self.differences[label].get(name)) is not None:
                    for key, number in difference._as_dict().items():
                        row["difference" if key == "value" else f"difference_{key}"] = number
                    if estimate.std_error is not None:
                        of_base = self.assessments[self.base].indices[name].std_error or 0.0
                        row["unpaired_std_error"] = float(np.hypot(estimate.std_error, of_base))
                rows.append(row)
        return pd.DataFrame(rows)

    @property
    def ranking(self) -> tuple[Hashable, ...]:
        """The labels, the best estimate first: by energy delivered with must-take generators, and otherwise by EENS."""
        index, sign = (_DELIVERED, -1) if self._of_delivery else (_EENS, 1)
        return tuple(sorted(self.assessments, key=lambda label: sign * self.assessments[label].indices[index].value))

    def summary(self) -> str:
        base, lines = self.assessments[self.base], []
        if self._of_delivery:
            lines += [self._winner(), *(self._verdict(label, _DELIVERED, "delivered energy") for label in self.ranking)]
        if self._loses_load or not self._of_delivery:
            lines += [self._verdict(label, _EENS, "EENS") for label in self.assessments]
        effort = "" if self.seed is None else f"{base._effort()} on common random numbers"
        return "\n".join([*lines, method_line(self.method, effort, self.seed, self.elapsed_s), *self.notes])

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"comparison": self.table}

    def _content(self) -> dict[str, Any]:
        designs = {
            label: {
                "indices": assessment.indices,
                "differences": self.differences[label],
                "samples": assessment.samples,
                "stopped_by": assessment.stopped_by,
                "unsolved": assessment.unsolved,
                **{name: getattr(assessment, name) for name in _OF_YEARS if hasattr(assessment, name)},
            }
            for label, assessment in self.assessments.items()
        }
        head = {"method": self.method, "base": str(self.base), "designs": designs, "seed": self.seed}
        return head | {"ranking": list(map(str, self.ranking)), "elapsed_s": self.elapsed_s, "notes": self.notes}

    @property
    def _of_delivery(self) -> bool:
        return self.assessments[self.base]._of_delivery

    @property
    def _loses_load(self) -> bool:
        return any(own.lolp.value > 0 for own in self.assessments.values())

    def _winner(self) -> str:
        best, *others = self.ranking
        leads = f"Most energy is delivered by {best}"
        if not others:
            return f"{leads}, the only design that was assessed."
        own, second = (self.differences[label][_DELIVERED] for label in (best, others[0]))
        # Differences are paired with the base alone, whose own is exactly 0.
        leads += "." if own.lower > second.upper else f", which is not surely ahead of {others[0]}."
        shed = {label: self.differences[label][_EENS] for label in self.ranking}
        safest = min(shed, key=lambda label: shed[label].value)
        return leads + f" But it sheds more load than {safest}." * (shed[best].lower > shed[safest].upper)

    def _verdict(self, label: Hashable, index: str, lead: str) -> str:
        figure = f"{lead} {self.assessments[label].indices[index]} MWh/yr"
        if label == self.base:
            return f"{label} (the base): {figure}."
        change = self.differences[label][index]
        if change.lower == change.upper == 0:
            verdict = "the same as the base"
        elif change.lower <= 0 <= change.upper:
            verdict = f"a difference of {change}, which cannot be told from none"
        else:
            verdict = f"{'less' if change.upper < 0 else 'more'} than the base: a difference of {change}"
        return f"{label}: {figure}, {verdict}."

    def _titled(self) -> dict[str, pd.DataFrame]:
        shown = {}
        names = dict.fromkeys(
            [_DELIVERED, *(INDICES if self._loses_load or not self._of_delivery else DELIVERY_INDICES)]
        )
        for name in names:
            rows = [
                (str(label), repr(own.indices[name]), self._worded_difference(label, name))
                for label, own in self.assessments.items()
                if name in own.indices
            ]
            shown[index_title(name)] = pd.DataFrame(rows, columns=["design", "value", "less the base"])
        for name, title in _CHANCES.items():
            chances = {str(label): getattr(own, name, None) for label, own in self.assessments.items()}
            known = [(label, repr(chance)) for label, chance in chances.items() if chance is not None]
            shown[title] = pd.DataFrame(known, columns=["design", "value"])
        return shown

    def _worded_difference(self, label: Hashable, name: str) -> str:
        difference = self.differences[label].get(name)
        return "" if label == self.base or difference is None else repr(difference)
