"""Designs that are enumerated in turn, so that a difference has the bounds that theirs give."""

from collections.abc import Hashable, Mapping

from gridrel.errors import located
from gridrel.physics.evaluator import Evaluator
from gridrel.studies.core.assessment import Assessment
from gridrel.studies.core.estimate import bounded_difference
from gridrel.studies.core.method import Compared, Procedure
from gridrel.studies.core.study import Study


def one_by_one(procedure: Procedure, studies: Mapping[Hashable, Study]) -> dict[Hashable, Compared]:
    """Assess the designs. After Ctrl-C, return those that have bounds so far."""
    workers, results = next(iter(studies.values())).workers, dict[Hashable, Assessment]()
    whole = workers.progress
    workers.progress = lambda share: whole((len(results) + share) / len(studies))
    try:
        for label, study in studies.items():
            workers.evaluator = Evaluator(study.network)
            with located(label):
                results[label] = procedure.assess(study)
            if results[label].stopped_by == "interrupt":
                break
    except KeyboardInterrupt:
        if not results:
            raise
    base, compared = next(iter(results.values())).indices, {}
    for label, own in results.items():
        changes = {name: bounded_difference(each, base[name]) for name, each in own.indices.items() if name in base}
        compared[label] = Compared(own, changes, [])
    return compared
