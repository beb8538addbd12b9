"""The study report: one HTML file that needs nothing else."""

import base64
import dataclasses
import hashlib
import os
import platform
import re
from concurrent.futures import Executor
from datetime import UTC, datetime
from importlib import metadata, resources
from pathlib import Path

import jinja2

from gridrel.errors import InputError, require_type
from gridrel.formats.files import check_writable, write_text
from gridrel.model.components import noun
from gridrel.model.grid import Grid
from gridrel.physics.network import SHED_THRESHOLD_MW, Network
from gridrel.physics.protection import Protection
from gridrel.report import pictures, tables
from gridrel.report.diagram.layout import Layout
from gridrel.report.findings import Findings, findings_of
from gridrel.report.verdict import verdict_of
from gridrel.studies.core.assessment import Assessment
from gridrel.studies.core.method import Method
from gridrel.studies.core.workers import Progress
from gridrel.wording import how_to_add_outages

_LIBRARIES = ("numpy", "scipy", "numba")
_UNPRINTABLE = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ud800-\udfff]")


def write_report(
    grid: Grid,
    path: str | os.PathLike[str],
    *,
    method: Method[Assessment] | None = None,
    cov: float | None = None,
    seed: int | None = None,
    order: int | None = None,
    workers: int | Executor = 1,
    progress: Progress | None = None,
) -> None:
    """Study a grid, and write the verdict, diagram, tables and plots to one HTML file that works offline.

    It runs :func:`screen` to order 2, :func:`cut_sets` to order 3 and, if the grid has outage data, :func:`assess`
    and :func:`importance`. Where generators are must-take, it leads with their delivery. On a large grid it does
    less, and says so. ``order`` sets both orders. The other arguments are those of :func:`assess`.

    >>> import gridrel as gr, pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     gr.write_report(gr.load("vsc_link"), path := pathlib.Path(folder, "study.html"), seed=1)
    ...     "Not N-1 secure" in path.read_text(encoding="utf-8")
    True
    """
    require_type(grid, Grid, "write_report", "a grid, such as gridrel.load('cigre_b4')")
    target = report_path(path)
    findings = findings_of(grid, method=method, cov=cov, seed=seed, order=order, workers=workers, progress=progress)
    write_page(findings, target)


def report_path(path: str | os.PathLike[str]) -> Path:
    """Check where a report is to go, so that a slip costs neither a long run nor another kind of file."""
    require_type(path, str | os.PathLike, "path", "a file's name, such as 'study.html'")
    target = Path(path).expanduser()
    if target.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: a report is a web page, so its name must end in .html")
    check_writable(target)
    return target


def write_page(findings: Findings, path: Path) -> None:
    """Write the findings, whole or not at all."""
    folder, layout = resources.files("gridrel.report") / "templates", Layout(findings.grid)
    script, style = ((folder / name).read_text(encoding="utf-8") for name in ("report.js", "report.css"))
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("gridrel.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["path_data"] = pictures.path_data
    page = templates.get_template("report.html").render(
        findings=findings,
        contents=findings.grid._contents(),
        verdict=verdict_of(findings),
        views=pictures.views(findings, layout),
        places=pictures.places(layout),
        kinds={name: noun(component.kind) for name, component in layout.components.items()},
        indices=findings.assessment and tables.indices(findings.assessment),
        balance=tables.balance(findings.assessment) if findings.assessment else {},
        contingencies=tables.contingencies(findings),
        infeed=tables.infeed(findings),
        selective=Protection(Network(findings.grid)).is_selective,
        cut_sets=[(result, tables.cut_sets(findings, result)) for result in findings.every_cut_sets],
        unsolved=tables.unsolved(findings),
        charts=pictures.charts(findings),
        record=_record(findings),
        shed_threshold_mw=SHED_THRESHOLD_MW,
        how_to_add_outages=how_to_add_outages(),
        style=style,
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    # A description may hold what no page can.
    write_text(path, _UNPRINTABLE.sub("\ufffd", page))


def _record(findings: Findings) -> dict[str, str]:
    """Return what is needed to repeat the report."""
    libraries = ", ".join(f"{name} {metadata.version(name)}" for name in _LIBRARIES)
    record = {
        "Version": f"gridrel {metadata.version('gridrel')}, on Python {platform.python_version()} with {libraries}",
        "Made": f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC",
        "Grid checksum": f"SHA-256 {findings.checksum}",
    }
    if findings.read_as:
        record["Grid read as"] = findings.read_as
    studies = {
        "Indices": findings.assessment,
        "Weak points of delivery": findings.delivery_importance,
        "Weak points": findings.importance,
    }
    for title, study in studies.items():
        if study:
            counted = {"sequential": "years", "enumeration": "states"}.get(study.method, "samples")
            seed = "no seed needed" if study.seed is None else f"seed {study.seed}"
            record[title] = f"Method: {study.method}, {study.samples:,} {counted}, {seed}"
    arguments = "".join(f", {name}={_as_code(value)}" for name, value in findings.arguments.items())
    return record | {
        "Orders": f"Contingencies up to {findings.screening.order}, cut sets up to {findings.cut_sets.order}",
        "In Python": f'gridrel.write_report(grid, "study.html"{arguments})',
    }


def _as_code(value: object) -> str:
    """Return an argument as it can be typed, with no name but gridrel's public ones."""
    if dataclasses.is_dataclass(value):
        fields = (f"{field.name}={_as_code(getattr(value, field.name))}" for field in dataclasses.fields(value))
        return f"gridrel.{type(value).__name__}({', '.join(fields)})"
    if isinstance(value, tuple):
        return repr(tuple(tuple(row) if isinstance(row, tuple) else row for row in value))
    return repr(value)
