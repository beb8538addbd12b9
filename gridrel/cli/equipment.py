"""The ``availability`` and ``mmc`` commands."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import gridrel as gr
from gridrel.cli.options import flag, json_option, output_option
from gridrel.cli.run import run
from gridrel.errors import InputError, raise_faults, suggestion

if TYPE_CHECKING:
    from gridrel.equipment import MMC, Submodule

_ROWS_SHOWN = 30


@click.command()
@click.argument("file")
@click.option("--block", "names", multiple=True, metavar="NAME", help="Only this block. Can be repeated.")
@click.option("--rating-mw", type=float, help="Also give the expected capacity at this rating.")
@click.option(
    "--hours",
    type=float,
    multiple=True,
    help="Also give the availability so long after new. Can be repeated.",
)
@json_option
@output_option
def availability(file: str, names: tuple[str, ...], rating_mw: float | None, hours: Any, **printing: Any) -> None:
    """Capacity tables and availability of equipment blocks.

    FILE holds [equipment.NAME] tables, alone or in a grid. Blocks that are part of another are only listed;
    --block shows their tables.
    """
    from gridrel.equipment.reports import AvailabilityReport, outermost

    blocks = gr.load_equipment(file)
    if not blocks:
        raise InputError(f"{file}: it has no blocks; write each as a table [equipment.NAME]")
    raise_faults(f"{file}: no block is named {n!r}{suggestion(n, blocks)}" for n in names if n not in blocks)
    asked = {name: blocks[name] for name in names or blocks}
    report = AvailabilityReport(asked, list(asked) if names else outermost(blocks), rating_mw, hours)
    run("Combining", lambda progress: report, top=_ROWS_SHOWN, **printing)


@click.command()
@click.option("--submodules", type=int, help="Submodules that an arm needs. Or give the next three options.")
@click.option("--dc-kv", type=float, help="DC voltage across one bridge.")
@click.option("--device-kv", type=float, help="Voltage that one IGBT withstands.")
@click.option("--derating", type=float, help="Share of that voltage at which it works.")
@click.option("--spare-submodules", type=int, help="Further submodules in each arm.  [default: 0]")
@click.option("--target", type=float, help="Instead, find the fewest spares that give this reliability.")
@click.option("--target-years", type=float, help="Age at which --target must hold.  [default: 5]")
@click.option("--submodule-failure-rate", type=float, help="Failures a year of a submodule. Or give its parts.")
@click.option("--igbt-failure-rate", type=float, help="Failures a year of an IGBT.")
@click.option("--other-failure-rate", type=float, multiple=True, help="That of another part. Can be repeated.")
@click.option("--valves", type=int, help="Valves in a submodule; 4 for a full bridge.  [default: 2]")
@click.option("--series-igbts", type=int, help="IGBTs that a valve needs.  [default: 1]")
@click.option("--spare-igbts", type=int, help="Further IGBTs in each valve.  [default: 0]")
@click.option(
    "--redundancy",
    type=click.Choice(["active", "load-sharing", "cold-standby", "warm-standby"]),
    default="active",
    show_default=True,
    help="How the spare submodules are run.",
)
@click.option("--standby-failure-rate", type=float, help="Failures a year of a submodule in warm standby.")
@click.option("--voltage-exponent", type=float, help="In load sharing, rate ~ voltage^this.  [default: 1]")
@click.option("--arms", type=int, default=6, show_default=True, help="Arms in a bridge.")
@click.option("--bridges", type=int, default=1, show_default=True, help="Bridges in series.")
@click.option("--reactor-failure-rate", type=float, default=0.0, help="Failures a year of an arm's reactor.")
@click.option("--beta", type=float, default=0.0, help="Share of submodule failures with a common cause.")
@click.option("--years", type=float, multiple=True, help="Age at which to give the reliability. Can be repeated.")
@click.option("--repair-hours", type=float, help="Also give the availability, with this repair time.")
@click.option("--maintenance-interval-years", type=float, help="Running time between planned stops.")
@click.option("--maintenance-hours", type=float, help="Length of a planned stop.")
@json_option
@output_option
def mmc(as_json: bool, output: Path | None, **options: Any) -> None:
    """Lifetime and redundancy of a modular multilevel converter.

    \b
    gridrel mmc --dc-kv 400 --device-kv 4.5 --derating 0.56 --bridges 2 \\
        --submodule-failure-rate 0.009752 --spare-submodules 8
    """
    from dataclasses import replace

    from gridrel.equipment.mmc import YEARS_SHOWN, spare_submodules_needed
    from gridrel.equipment.repairable import RepairableMMC
    from gridrel.equipment.reports import LifetimeReport

    _check_together(options)
    design, target, repairable = _design(options), None, None
    if options["target"] is not None:
        target = options["target"], 5.0 if options["target_years"] is None else options["target_years"]
        spares = spare_submodules_needed(design, reliability=target[0], years=target[1])
        design = replace(design, spare_submodules=spares)
    if options["repair_hours"] is not None:
        upkeep = _stated(options, "repair_hours", "maintenance_interval_years", "maintenance_hours")
        repairable = RepairableMMC("converter", design, **upkeep)
    report = LifetimeReport(design, options["years"] or YEARS_SHOWN, target, repairable)
    run("Ageing", lambda progress: report, as_json, output)


_NEEDS = {
    "dc_kv": ("device_kv", "derating"),
    "device_kv": ("dc_kv",),
    "derating": ("dc_kv",),
    "target_years": ("target",),
    "other_failure_rate": ("igbt_failure_rate",),
    "valves": ("igbt_failure_rate",),
    "series_igbts": ("igbt_failure_rate",),
    "spare_igbts": ("igbt_failure_rate",),
    "maintenance_interval_years": ("maintenance_hours", "repair_hours"),
    "maintenance_hours": ("maintenance_interval_years",),
}


def _check_together(options: dict[str, Any]) -> None:
    """Refuse an option that would otherwise be ignored."""
    stated = _stated(options, *options)
    faults = [
        f"give exactly one of {flag(one)} and {flag(other)}"
        for one, other in (("submodules", "dc_kv"), ("submodule_failure_rate", "igbt_failure_rate"))
        if (one in stated) == (other in stated)
    ]
    if "target" in stated and "spare_submodules" in stated:
        faults.append("--target finds the spare submodules, so leave out --spare-submodules")
    for key in stated:
        faults += (f"{flag(key)} needs {flag(other)}" for other in _NEEDS.get(key, ()) if other not in stated)
    raise_faults(faults)


def _stated(options: dict[str, Any], *keys: str) -> dict[str, Any]:
    return {key: options[key] for key in keys if options[key] not in (None, ())}


def _design(options: dict[str, Any]) -> "MMC":
    submodules = options["submodules"]
    if submodules is None:
        sizing = _stated(options, "dc_kv", "device_kv", "derating", "series_igbts")
        submodules = gr.equipment.submodules_needed(**sizing)
    return gr.equipment.MMC(
        submodules=submodules,
        submodule=_submodule(options),
        submodule_failure_rate_per_year=options["submodule_failure_rate"],
        redundancy=options["redundancy"].replace("-", "_"),
        standby_failure_rate_per_year=options["standby_failure_rate"],
        reactor_failure_rate_per_year=options["reactor_failure_rate"],
        **_stated(options, "spare_submodules", "voltage_exponent", "arms", "bridges", "beta"),
    )


def _submodule(options: dict[str, Any]) -> "Submodule | None":
    if options["igbt_failure_rate"] is None:
        return None
    return gr.equipment.Submodule(
        igbt_failure_rate_per_year=options["igbt_failure_rate"],
        other_failure_rates_per_year={
            f"part {number}": rate for number, rate in enumerate(options["other_failure_rate"], 1)
        },
        **_stated(options, "valves", "series_igbts", "spare_igbts"),
    )
