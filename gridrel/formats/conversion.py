"""What converting a file must not lose: the file itself, and what a grid has no place for."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from gridrel.accents import as_known
from gridrel.errors import InputError
from gridrel.formats.files import quietly
from gridrel.formats.load_save import grid_format
from gridrel.formats.native.document import equipment_of, has_notes
from gridrel.formats.sources import PathOrName, locate, native_document
from gridrel.model.components import KINDS
from gridrel.wording import remark


def check_conversion(source: PathOrName, target: PathOrName, format: str | None) -> None:
    """Refuse a target that cannot be written, or that is the source, before a long import."""
    grid_format(target, format)
    with suppress(OSError):
        if quietly(locate, source).samefile(target):
            raise InputError(f"{target}: this is the file that is being read; give another name")


def warn_of_losses(source: PathOrName) -> None:
    """A grid has no notes, and holds equipment models through its components, so the others are not written again."""
    document = quietly(native_document, quietly(locate, source)) or {}
    if has_notes(document):
        remark(f"{source}: its notes are left out, so keep this file")
    models = equipment_of(document)
    named = (str(row.get("outage_model")).strip() for kind in KINDS for row in document.get(kind, ()))
    used = {as_known(name, models) for name in named}
    reached = [name for name in models if name.strip() in used]
    for name in reached:
        reached += ({as_known(text, models) for text in _texts(models[name])} & models.keys()).difference(reached)
    if unused := [repr(name) for name in models if name not in reached]:
        remark(f"{source}: left out, since no component uses them: the equipment models {', '.join(unused)}")


def _texts(value: Any) -> Iterator[str]:
    """Yield the texts in a model's table that can be the names of other models."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping):
        yield from _texts([inner for key, inner in value.items() if key not in ("name", "kind", "part_type")])
    elif isinstance(value, list):
        for inner in value:
            yield from _texts(inner)
