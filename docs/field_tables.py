"""Write the tables of fields in file-format.md from the components' declarations.

Run it after a change to gridrel/model/components.py: python docs/field_tables.py
"""

import dataclasses
import inspect
import json
import re
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from gridrel.model.bases import OUTAGE_FIELDS, Component, Fallible, fields_of
from gridrel.model.components import KINDS

PAGE = Path(__file__).with_name("file-format.md")

_GENERATED = re.compile(r"(?<=<!-- field_tables.py: start -->\n).*(?=<!-- field_tables.py: end -->)", re.DOTALL)
_SHARED = ("in_service", *OUTAGE_FIELDS)
_BOUNDS = {"exclusiveMinimum": ">", "minimum": "≥", "maximum": "≤"}
_TYPES = {"string": "name", "boolean": "`true`, `false`", "array": "list of names", "integer": "whole number"}


def current_page() -> str:
    """Return the page with its tables as the declarations have them."""
    sections = [_section(kind, cls) for kind, cls in KINDS.items()]
    shared = [field for field in fields_of(KINDS["dc_line"]) if field.name in _SHARED]
    sections.append(f"### Keys of whatever can fail\n\n{_table(shared)}")
    return _GENERATED.sub(lambda _: "\n".join(sections), PAGE.read_text(encoding="utf-8"))


def _section(kind: str, cls: type[Component]) -> str:
    about = (inspect.getdoc(cls) or "").split(">>>")[0].strip().replace("``", "`")
    own = [field for field in fields_of(cls) if field.name not in _SHARED]
    also = " It also takes the [keys of whatever can fail](#keys-of-whatever-can-fail)."
    return f"### `{kind}`\n\n{about}{also * issubclass(cls, Fallible)}\n\n{_table(own)}"


def _table(fields: list["dataclasses.Field[Any]"]) -> str:
    rows = [("Key", "Values", "Default", "Meaning"), ("---",) * 4]
    for field in fields:
        meaning = field.metadata["meaning"].replace("|", r"\|")
        rows.append((f"`{field.name}`", _values(field), _default(field), meaning))
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def _values(field: "dataclasses.Field[Any]") -> str:
    if field.name == "outage_model":
        return "name"
    schema = TypeAdapter(field.type).json_schema()
    schema = schema.get("anyOf", [schema])[0]
    if "enum" in schema:
        return ", ".join(f'`"{word}"`' for word in schema["enum"])
    bounds = " and ".join(f"{sign} {schema[key]:g}" for key, sign in _BOUNDS.items() if key in schema)
    return f"{_TYPES.get(schema['type'], 'number')} {bounds}".strip()


def _default(field: "dataclasses.Field[Any]") -> str:
    if field.default is dataclasses.MISSING:
        return "required"
    return "none" if field.default is None else f"`{json.dumps(field.default)}`"


if __name__ == "__main__":
    PAGE.write_text(current_page(), encoding="utf-8")
