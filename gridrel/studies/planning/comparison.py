"""The result of ``compare``."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gridrel.results import Result
from gridrel.studies.core.assessment import Assessment, method_line
from gridrel.studies.core.estimate import Estimate
from gridrel.studies.core.indices import INDICES, index_title

_EENS = "eens_mwh_per_year"
_OF_YEARS = ("over_years", "chance_of_missing_guarantee")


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

    def summary(self) -> str:
        base = self.assessments[self.base]
        lines = [f"{self.base} (the base): EENS {base.eens_mwh_per_year} MWh/yr."]
        lines += [self._verdict(label) for label in list(self.assessments)[1:]]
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
        return head | {"elapsed_s": self.elapsed_s, "notes": self.notes}

    def _verdict(self, label: Hashable) -> str:
        change = self.differences[label][_EENS]
        if change.lower == change.upper == 0:
            verdict = "the same as the base"
        elif change.lower <= 0 <= change.upper:
            verdict = f"a difference of {change}, which cannot be told from none"
        else:
            verdict = f"{'less' if change.upper < 0 else 'more'} than the base: a difference of {change}"
        return f"{label}: EENS {self.assessments[label].eens_mwh_per_year} MWh/yr, {verdict}."

    def _titled(self) -> dict[str, pd.DataFrame]:
        shown = {}
        for name in INDICES:
            rows = [
                (str(label), repr(own.indices[name]), self._worded_difference(label, name))
                for label, own in self.assessments.items()
                if name in own.indices
            ]
            shown[index_title(name)] = pd.DataFrame(rows, columns=["design", "value", "less the base"])
        chances = [
            (str(label), repr(chance))
            for label, own in self.assessments.items()
            if (chance := getattr(own, "chance_of_missing_guarantee", None)) is not None
        ]
        return shown | {"Chance of missing the guarantee": pd.DataFrame(chances, columns=["design", "value"])}

    def _worded_difference(self, label: Hashable, name: str) -> str:
        difference = self.differences[label].get(name)
        return "" if label == self.base or difference is None else repr(difference)
