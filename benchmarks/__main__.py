"""Print every figure as a Markdown table, or those of the groups named: python -m benchmarks [GROUP]..."""

import importlib
import os
import sys

GROUPS = (
    "evaluator",
    "rare_events",
    "workers",
    "start_up",
    "power_flow",
    "ac_outages",
    "contingencies",
    "enumeration",
    "chronology",
    "imports",
    "report",
)


def main(groups: list[str]) -> None:
    if unknown := set(groups) - set(GROUPS):
        sys.exit(f"there is no group {min(unknown)!r}; the groups are {', '.join(GROUPS)}")
    # The figures are for one core. This must come before NumPy is imported.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
    print("| What | Measured |\n|---|---|")
    for group in groups or GROUPS:
        for figure in importlib.import_module(f"benchmarks.{group}").figures():
            print(f"| {' | '.join(figure)} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
