"""How a component's fields are declared, and how a value that breaks the declaration is worded."""

import dataclasses
import functools
import math
import numbers
import re
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, TypeVar, dataclass_transform

import numpy as np
import pydantic
from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field

from gridrel.errors import raise_faults, suggestion

STATION_MARK = "⇄"
"""Joins two bus names into that of a virtual AC bus, so no component's name may hold it."""

NOT_IN_A_NAME = re.compile(rf"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff{STATION_MARK}]")
IF_PER_CENT = "if the values are in per cent, divide them all by 100, or in a table add (%) to the heading"
_LARGEST_NUMBER = 1e15


def _number(value: object) -> object:
    if isinstance(value, bool | np.bool_):
        raise ValueError("must be a number")
    if isinstance(value, int | float) and _LARGEST_NUMBER < abs(value) != math.inf:
        raise ValueError("is too large")
    return value


def _numeral_as_text(value: object) -> object:
    return str(value) if isinstance(value, numbers.Integral) and not isinstance(value, bool) else value


def _name(text: str) -> str:
    text = text.strip()
    if not text:
        raise ValueError("must not be empty")
    if NOT_IN_A_NAME.search(text):
        raise ValueError(f"must not hold control characters or {STATION_MARK}")
    return text


def _not_below_1(multiple: float) -> float:
    if multiple < 1:
        raise ValueError("is a multiple of the normal rating, such as 1.2, so it must be at least 1")
    return multiple


Keyword = BeforeValidator(lambda value: value.strip().lower() if isinstance(value, str) else value)
Name = Annotated[str, BeforeValidator(_numeral_as_text), AfterValidator(_name)]
Names = Annotated[Sequence[Name], AfterValidator(tuple)]
Number = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_number)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False), BeforeValidator(_number)]
NonNegative = Annotated[float, Field(ge=0, allow_inf_nan=False), BeforeValidator(_number)]
Share = Annotated[float, Field(ge=0, le=1, allow_inf_nan=False), BeforeValidator(_number)]
Multiple = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_number), AfterValidator(_not_below_1)]
Limit = Annotated[Positive | None, BeforeValidator(lambda value: None if value == math.inf else value)]
Poles = Annotated[int, Field(ge=1, le=2), BeforeValidator(_number)]


Role = Literal["physics", "control", "fault", "outage", "label"]
"""What a field changes: the least shed, the power flow alone, what a fault trips and what is allowed right after it,
how often a state occurs, or no result at all."""


def spec(
    meaning: str, *, default: Any = dataclasses.MISSING, kw_only: bool = True, bus: str = "", role: Role = "physics"
) -> Any:
    """Declare a field. ``bus`` is the kind of bus that the field names, if it names one."""
    return dataclasses.field(default=default, kw_only=kw_only, metadata={"meaning": meaning, "bus": bus, "role": role})


_Declared = TypeVar("_Declared")


@dataclass_transform(frozen_default=True, kw_only_default=True, field_specifiers=(spec,))
def declared(cls: type[_Declared]) -> type[_Declared]:
    """Make a frozen dataclass that checks its fields, and raises one InputError with every fault."""
    config = ConfigDict(extra="forbid")
    checked: Any = pydantic.dataclasses.dataclass(cls, frozen=True, kw_only=True, repr=False, config=config)
    check_fields = checked.__init__

    @functools.wraps(check_fields)
    def __init__(self: Any, /, *positional: Any, **given: Any) -> None:
        name = positional[0] if positional else given.get("name")
        place = self.kind if name is None else f"{self.kind} {name!r}"
        try:
            check_fields(self, *positional, **given)
            faults = list(self._faults())
        except pydantic.ValidationError as error:
            faults = [_worded(detail, checked) for detail in error.errors()]
        raise_faults(f"{place}: {fault}" for fault in faults)

    checked.__init__ = __init__
    return checked  # type: ignore[no-any-return]


def _worded(detail: Mapping[str, Any], declaration: Any) -> str:
    field = detail["loc"][0] if detail["loc"] else "name"
    fields = [known.name for known in dataclasses.fields(declaration)]
    match detail["type"]:
        case "missing" | "missing_argument":
            return f"{field} is missing"
        case "unexpected_keyword_argument":
            return f"unknown key {field!r}{suggestion(field, fields) or '; the keys are ' + ', '.join(fields)}"
        case "sequence_str" | "is_instance_of" if field == "components":
            return f"components must be a list of names, not {detail['input']!r}"
        case "is_instance_of":
            return f"{field} must be a block from gridrel.equipment, not {detail['input']!r}"
        case "unexpected_positional_argument":
            return "only the name goes without a keyword"
    given = detail["input"]
    cause = re.sub(r"^Input should", "must", detail["msg"].removeprefix("Value error, "))
    cause = cause.split(", unable to")[0].replace("a valid ", "a ")
    hint = suggestion(given, re.findall(r"'(\w+)'", cause)) if detail["type"] == "literal_error" else ""
    if detail["type"] == "less_than_equal" and detail["ctx"]["le"] == 1:
        hint = f"; {IF_PER_CENT}"
    return f"{'name' if field == 0 else field} {cause}, not {repr(given)[:80]}{hint}"
