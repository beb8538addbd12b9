"""The study report: one HTML file that needs nothing else."""

import base64
import dataclasses
import functools
import hashlib
import math
import os
import platform
import re
from concurrent.futures import Executor
from datetime import UTC, datetime
from importlib import metadata, resources
from pathlib import Path

import jinja2

from gridrel.deadline import OutOfTime, stopping_at
from gridrel.errors import InputError, require_type
from gridrel.formats.files import check_writable, write_text
from gridrel.model.components import noun
from gridrel.model.grid import Grid
from gridrel.physics.network import SHED_THRESHOLD_MW
from gridrel.report import pictures, tables
from gridrel.report.diagram.drawing import Drawing
from gridrel.report.diagram.layout import Layout
from gridrel.report.findings import (
    CONTINGENCIES,
    CUT_SETS,
    INCOMPLETE,
    INDICES,
    PICTURES,
    WEAK_POINTS,
    Findings,
    Shortfall,
)
from gridrel.report.studies import effort_in_words, findings_of
from gridrel.report.timetable import INTERRUPTED, Stop
from gridrel.report.verdict import screening_summary, verdict_of
from gridrel.studies.core.assessment import Assessment
from gridrel.studies.core.method import Method
from gridrel.studies.core.workers import Progress
from gridrel.wording import how_to_add_outages, remark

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
    time_limit: float | None = None,
    workers: int | Executor = 1,
    progress: Progress | None = None,
) -> None:
    """Study a grid, and write the verdict, diagram, tables and plots to one HTML file that works offline.

    It runs :func:`screen` to order 2, :func:`cut_sets` to order 3 and, if the grid has outage data, :func:`assess`
    and :func:`importance`. Where generators are must-take, it leads with their delivery. On a large grid it does
    less, and says so. ``order`` sets both orders. The other arguments are those of :func:`assess`.

    The studies share a ``time_limit`` in seconds. One that runs out stops with what it has, which the page and a
    warning say. After Ctrl-C, or an error in a study, the page is written with what there is, and then that is raised.

    >>> import gridrel as gr, pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     gr.write_report(gr.load("vsc_link"), path := pathlib.Path(folder, "study.html"), seed=1)
    ...     "Not N-1 secure" in path.read_text(encoding="utf-8")
    True
    """
    require_type(grid, Grid, "write_report", "a grid, such as gridrel.load('cigre_b4')")
    target = report_path(path)
    findings = findings_of(
        grid, method=method, cov=cov, seed=seed, order=order, time_limit=time_limit, workers=workers, progress=progress
    )
    findings = write_page(findings, target)
    if findings.ending:
        raise findings.ending
    if findings.shortfalls:
        remark(" ".join([INCOMPLETE, *findings.missing]), stacklevel=2)


def report_path(path: str | os.PathLike[str]) -> Path:
    """Check where a report is to go, so that a slip costs neither a long run nor another kind of file."""
    require_type(path, str | os.PathLike, "path", "a file's name, such as 'study.html'")
    target = Path(path).expanduser()
    if target.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: a report is a web page, so its name must end in .html")
    check_writable(target)
    return target


def write_page(findings: Findings, path: Path) -> Findings:
    """Write the findings, whole or not at all, and return them with any shortfall of the pictures."""
    try:
        return _write(findings, path, findings.end, Stop.at_limit(findings.time_limit))
    except KeyboardInterrupt as ctrl_c:
        return _write(dataclasses.replace(findings, ending=ctrl_c), path, -math.inf, INTERRUPTED)


def _write(findings: Findings, path: Path, end: float, stop: Stop) -> Findings:
    """The plain diagram is always drawn, and the other pictures until the ``end``."""
    layout, views, charts = Layout(findings.grid), dict[str, Drawing](), list[pictures.Chart]()
    try:
        with stopping_at(end):
            views.update(pictures.views(findings, layout))
            charts.extend(pictures.charts(findings))
    except OutOfTime:
        shortfall = Shortfall(stop.cause, f"Some plots or views of the diagram are left out, because {stop.words}.")
        findings = dataclasses.replace(findings, shortfalls=findings.shortfalls | {PICTURES: shortfall})
    # A description may hold what no page can.
    write_text(path, _UNPRINTABLE.sub("\ufffd", _page(findings, layout, views, charts)))
    return findings


def _page(findings: Findings, layout: Layout, views: dict[str, Drawing], charts: list[pictures.Chart]) -> str:
    folder, screening = resources.files("gridrel.report") / "templates", findings.screening
    cuts = {"delivery": findings.delivery_cut_sets, "load": findings.cut_sets}
    script, style = ((folder / name).read_text(encoding="utf-8") for name in ("report.js", "report.css"))
    return _template().render(
        findings=findings,
        contents=findings.grid._contents(),
        verdict=verdict_of(findings),
        views=views,
        places=pictures.places(layout),
        kinds={name: noun(component.kind) for name, component in layout.components.items()},
        indices=findings.assessment and tables.indices(findings.assessment),
        balance=tables.balance(findings.assessment) if findings.assessment else {},
        contingencies=screening and tables.contingencies(findings.grid, screening),
        screening_summary=screening and screening_summary(screening),
        infeed=screening and tables.infeed(screening),
        cut_sets=[
            (of, result, result and tables.cut_sets(findings, result), findings.on(CUT_SETS[of]))
            for of in findings.objectives
            for result in [cuts[of]]
        ],
        incomplete=INCOMPLETE,
        on_indices=findings.on(INDICES),
        on_contingencies=findings.on(CONTINGENCIES),
        on_pictures=findings.on(PICTURES),
        unsolved=tables.unsolved(findings),
        charts=charts,
        record=_record(findings),
        shed_threshold_mw=SHED_THRESHOLD_MW,
        how_to_add_outages=how_to_add_outages(),
        style=style,
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


@functools.cache
def _template() -> jinja2.Template:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("gridrel.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["path_data"] = pictures.path_data
    return templates.get_template("report.html")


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
    studies = {INDICES: findings.assessment} | {WEAK_POINTS[each.of]: each for each in findings.every_importance}
    for title, study in studies.items():
        if study:
            seed = "no seed needed" if study.seed is None else f"seed {study.seed}"
            record[title] = f"Method: {study.method}, {effort_in_words(study)}, {seed}"
    arguments = "".join(f", {name}={_as_code(value)}" for name, value in findings.arguments.items())
    screened, cut = (
        f"up to {each.order}" if each else "not studied" for each in (findings.screening, findings.cut_sets)
    )
    record["Orders"] = f"Contingencies {screened}, cut sets {cut}"
    if (of_delivery := findings.delivery_cut_sets) and cut != f"up to {of_delivery.order}":
        record["Orders"] += f", those of delivery up to {of_delivery.order}"
    if findings.shortfalls.keys() - {PICTURES}:
        limit = "" if findings.time_limit is None else f"Its time limit was {findings.time_limit:,g} s. "
        record["Cut short"] = (
            f"This run did not finish, and another may stop elsewhere. {limit}"
            "The call below has no limit: it runs the same studies to their end, so its figures can differ from these."
        )
    return record | {"In Python": f'gridrel.write_report(grid, "study.html"{arguments})'}


def _as_code(value: object) -> str:
    """Return an argument as it can be typed, with no name but gridrel's public ones."""
    if dataclasses.is_dataclass(value):
        fields = (f"{field.name}={_as_code(getattr(value, field.name))}" for field in dataclasses.fields(value))
        return f"gridrel.{type(value).__name__}({', '.join(fields)})"
    if isinstance(value, tuple):
        return repr(tuple(tuple(row) if isinstance(row, tuple) else row for row in value))
    return repr(value)
