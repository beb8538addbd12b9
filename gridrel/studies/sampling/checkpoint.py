"""Checkpoints of sampling runs: JSON, replaced whole, tied to one grid and one set of settings."""

import hashlib
import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from gridrel.arrays import Floats
from gridrel.atomic import replacing
from gridrel.errors import InputError
from gridrel.model.bases import Component
from gridrel.model.components import ONE_WATT_MW
from gridrel.studies.core.estimate import Moments
from gridrel.studies.core.state_space import StateSpace
from gridrel.studies.sampling.tally import Tally

_Setting = TypeVar("_Setting")

FORMAT = "gridrel-checkpoint/1"
_UNREAD_BY_STUDIES = (
    "x",
    "y",
    "outage_model",
    "max_consumption_mw",
    "slack_angle_degree",
    "p_set_side",
    "emergency_rating_pu",
    "max_infeed_loss_mw",
)


class Checkpoint:
    """The file of one run."""

    def __init__(self, path: str | os.PathLike[str], space: StateSpace, settings: dict[str, Any]) -> None:
        self._path = Path(path)
        self._grid = fingerprint(space)
        self._settings = json.loads(json.dumps(settings))

    def read(self) -> Tally:
        """Return the tally so far. Without a file, the run is new."""
        try:
            content = json.loads(self._path.read_bytes())
            self._check(content)
            state = content["state"]
            moments = {
                name: Moments(size, *np.array(rest, dtype=float)) for name, (size, *rest) in state["moments"].items()
            }
            sums = {name: np.array(total, dtype=float) for name, total in state["sums"].items()}
            records: dict[str, tuple[Floats, ...]] = {
                name: (np.reshape(np.array(rows, dtype=float), shape),)
                for name, (shape, rows) in state["records"].items()
            }
            return Tally(moments, sums, records)
        except FileNotFoundError:
            return Tally()
        except OSError as error:
            raise InputError(f"{self._path}: cannot be read: {error.strerror}") from None
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            raise InputError(f"{self._path}: this is not a gridrel checkpoint; name another file") from None

    def write(self, tally: Tally) -> None:
        """Replace the file, whole or not at all."""
        state = {
            "moments": {name: [m.size, m.mean.tolist(), m.squares.tolist()] for name, m in tally.moments.items()},
            "sums": {name: total.tolist() for name, total in tally.sums.items()},
            "records": {name: [(rows := tally.rows(name)).shape, rows.tolist()] for name in tally.records},
        }
        content = {
            "format": FORMAT,
            "grid": self._grid,
            "settings": self._settings,
            "checksum": digest(state),
            "state": state,
        }
        with replacing(self._path) as scratch:
            scratch.write_text(json.dumps(content), encoding="utf-8")

    def _check(self, content: dict[str, Any]) -> None:
        if content["format"] != FORMAT:
            fault = f"its format is {content['format']!r}, and this version reads {FORMAT!r}"
        elif content["checksum"] != digest(content["state"]):
            fault = "the checkpoint is damaged"
        elif content["grid"] != self._grid:
            fault = "the checkpoint is from another grid"
        elif (saved := content["settings"]) != self._settings:
            differing = [key for key in saved | self._settings if saved.get(key) != self._settings.get(key)]
            changes = "; ".join(f"{key} was {saved.get(key)!r}, not {self._settings.get(key)!r}" for key in differing)
            fault = f"the checkpoint has other settings ({changes})"
        else:
            return
        raise InputError(f"{self._path}: {fault}; name another file to start afresh")


def saved_seed(path: str | os.PathLike[str] | None) -> int | None:
    """Return the seed that a checkpoint was started with, so that a run without a stated seed can resume."""
    return _saved(path, "seed", int)


def saved_method(path: str | os.PathLike[str] | None) -> str | None:
    """Return the method that a checkpoint was started with."""
    return _saved(path, "method", str)


def _saved(path: str | os.PathLike[str] | None, name: str, kind: Callable[[Any], _Setting]) -> _Setting | None:
    try:
        return kind(json.loads(Path(path).read_bytes())["settings"][name]) if path else None
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return None


def fingerprint(space: StateSpace) -> str:
    """Digest what the results depend on. Fields at their defaults are left out, so that new fields change nothing."""
    network = space.network
    components = [
        [kind, _read_by_studies(component)] for kind, members in network.of_kind.items() for component in members
    ]
    levels = [
        [
            f"{number:.9e}"
            for part in (outage.capacity, outage.probability, outage.frequency)
            if part is not None
            for number in part.ravel()
        ]
        for outage in space.outages
    ]
    # Hourly profiles add nothing, so that their stored checkpoints still fit.
    step = [network.step_hours] if network.step_hours != 1 else []
    return digest([components, levels, network.hours_per_year, network.multipliers.tolist(), *step])


def _read_by_studies(component: Component) -> dict[str, Any]:
    """What an import keeps for the power flow alone is left out, so that a stored checkpoint fits its case."""
    stated = {key: value for key, value in component._stated().items() if key not in _UNREAD_BY_STUDIES}
    if stated.get("p_mw", 0) < 0:
        stated["p_mw"] = 0.0
    if stated.get("max_p_mw") == ONE_WATT_MW:
        stated["max_p_mw"] = 0.0
    return stated


def digest(content: Any) -> str:
    """Return the SHA-256 of plain values."""
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
