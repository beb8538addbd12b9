"""The protocol of the methods: what a study may ask of any of them."""

import functools
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping
from typing import Any, ClassVar, Generic, NamedTuple

from typing_extensions import TypeVar

from gridrel.errors import GridrelWarning, InputError, require_count, require_positive
from gridrel.studies.core.assessment import Assessment
from gridrel.studies.core.estimate import Estimate
from gridrel.studies.core.evaluated_states import EvaluatedStates, Question
from gridrel.studies.core.study import Study

Assessed = TypeVar("Assessed", bound=Assessment, default=Assessment, covariant=True)
"""The class of a method's result."""

_CHECKS: dict[str, Callable[[str, object], float]] = {
    **dict.fromkeys(("samples", "years", "max_states"), require_count),
    **dict.fromkeys(("cov", "gap"), require_positive),
    "seed": functools.partial(require_count, least=0),
}


class Compared(NamedTuple):
    """One design's result, its indices less those of the first design, and what to know about those differences."""

    assessment: Assessment
    differences: dict[str, Estimate]
    cautions: list[str]


class Procedure(ABC):
    """One run of a method, whose fields are ``settings``. A procedure refuses, with the reason, what it cannot do."""

    plans_outages = False
    """Whether something is out at times even if nothing can fail."""

    def __init__(self, settings: Any) -> None:
        self.settings = settings

    @abstractmethod
    def assess(self, study: Study) -> Assessment:
        """Return the indices of one grid."""

    def side_by_side(self, studies: Mapping[Hashable, Study]) -> dict[Hashable, Compared]:
        """Assess several designs, which share one set of workers."""
        raise InputError(
            f"compare cannot pair the samples of {type(self.settings).__name__}: its method is MonteCarlo(...), "
            "Sequential(...) or Enumeration(...), which suits rare outages"
        )

    def evaluated_states(self, study: Study, question: Question) -> EvaluatedStates:
        """Return states that can be reweighed, enough of them to answer the question."""
        raise InputError(
            f"{question.asked_by} reweighs enumerated or plainly sampled states, so its method must be "
            f"gridrel.Enumeration(), gridrel.MonteCarlo() or None, not {self.settings!r}"
        )


class Method(Generic[Assessed]):
    """A way to choose states and weigh them.

    A subclass is a frozen dataclass of settings alone, since each of its public names is promised for good.
    """

    _procedure: ClassVar[type[Procedure]]

    def __post_init__(self) -> None:
        for name, check in _CHECKS.items():
            if (value := getattr(self, name, None)) is not None:
                object.__setattr__(self, name, value := check(name, value))
                if name in ("cov", "gap") and value >= 1:
                    warnings.warn(f"a {name} of {value:g} is {value:.0%}; 2 % is 0.02", GridrelWarning, stacklevel=3)


def procedure_of(method: object, default: Callable[..., Method] | None = None, **settings: object) -> Procedure:
    """Return a run of a user's method, or without one of the ``default`` with these settings."""
    if method is None and default is not None:
        return procedure_of(default(**settings))
    if not isinstance(method, Method):
        raise InputError(f"method must be such as gridrel.MonteCarlo(samples=10_000), not {method!r}")
    if any(value is not None for value in settings.values()):
        go = "cov and seed go" if "cov" in settings else "seed goes"
        raise InputError(f"with a method given, {go} to the method, as in MonteCarlo(cov=0.05, seed=1)")
    return method._procedure(method)
