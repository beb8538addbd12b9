"""Equipment blocks in files, alone or beside a grid."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import tomli_w

from gridrel.equipment.block import Block
from gridrel.equipment.groups import many_blocks
from gridrel.equipment.schema import blocks_from_tables, blocks_to_tables
from gridrel.errors import InputError, collecting, located, raise_faults
from gridrel.formats.files import write_text
from gridrel.formats.native.document import FORMAT, check_format, equipment_of, unknown_keys
from gridrel.formats.sources import locate, native_document


def load_equipment(source: str | os.PathLike[str]) -> dict[str, Block]:
    """Return the equipment models in a file of any native format, or in a bundled grid, by name.

    The components of a grid file are not read.

    >>> load_equipment("cigre_b4")
    {}
    """
    document = native_document(locate(source))
    with located(source):
        return {} if document is None else _blocks_of(document)


def save_equipment(blocks: Block | Iterable[Block] | Mapping[str, Block], path: str | os.PathLike[str]) -> None:
    """Write blocks to a TOML file of their own, whole or not at all. Each table is named after its block.

    >>> import tempfile
    >>> from gridrel.equipment import mmc_station
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save_equipment(mmc_station("east"), f"{folder}/stations.toml")
    ...     load_equipment(f"{folder}/stations.toml") == {"east": mmc_station("east")}
    True
    """
    if Path(path).suffix.lower() != ".toml":
        raise InputError(f"{path}: blocks are saved as TOML, so the name must end in .toml")
    given = blocks.values() if isinstance(blocks, Mapping) else blocks
    tables, _ = blocks_to_tables(many_blocks("blocks", list(given) if isinstance(given, Iterable) else [given]))
    write_text(Path(path), tomli_w.dumps({"format": FORMAT, "equipment": tables}))


def _blocks_of(document: Mapping[str, Any]) -> dict[str, Block]:
    check_format(document)
    faults = list(unknown_keys(document))
    with collecting(faults):
        blocks = blocks_from_tables(equipment_of(document))
    raise_faults(faults)
    return blocks
