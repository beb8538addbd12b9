"""The pages on file formats say what the code does."""

import re
import runpy
from pathlib import Path

import gridrel as gr
from gridrel.formats import files
from gridrel.formats.native import document
from gridrel.formats.study_inputs.outage_sets import OUTAGE_SETS
from gridrel.formats.tables import sheet, sheet_writer, workbook_reader

DOCS = Path(__file__).parents[2] / "docs"
FORMAT_PAGE = (DOCS / "file-format.md").read_text("utf-8")


def test_the_field_tables_are_current():
    script = runpy.run_path(str(DOCS / "field_tables.py"))
    assert script["current_page"]() == FORMAT_PAGE, "run: python docs/field_tables.py"
    assert "| `vn_kv` | number > 0 | required |" in FORMAT_PAGE


def test_the_example_files_load(tmp_path):
    sizes = []
    for ending, text in re.findall(r"```(toml|json)\n(.*?)```", FORMAT_PAGE, re.DOTALL):
        (tmp_path / f"g.{ending}").write_text(text, "utf-8")
        sizes.append(len(gr.load(tmp_path / f"g.{ending}")))
    assert sizes == [8, 2]


def test_the_limits_and_the_sets_are_stated():
    page = (DOCS / "spreadsheets.md").read_text("utf-8")
    counts = (sheet.MAX_ROWS, sheet.MAX_CELLS, sheet_writer.MAX_CELL_CHARACTERS, document.MAX_COMPONENTS)
    stated = [
        *(f"{size >> 20} MiB" for size in (files.MAX_FILE_BYTES, workbook_reader.MAX_UNPACKED_BYTES)),
        *(f"{count:,}" for count in counts),
        f"{files.MAX_NESTING} levels",
        *(f"| `{name}` |" for name in OUTAGE_SETS),
    ]
    assert [text for text in stated if text not in page] == []
