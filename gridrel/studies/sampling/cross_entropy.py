"""The distribution that importance sampling draws from, and its fit by the cross-entropy method."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from gridrel.arrays import Floats, Ints
from gridrel.physics.evaluator import Evaluator
from gridrel.physics.network import STATED, Network
from gridrel.studies.core.must_take import MustTake
from gridrel.studies.core.quantities import headline
from gridrel.studies.core.state_space import HOUR_STREAM, Draws, StateSpace, space_of, uniforms
from gridrel.studies.core.study import Study
from gridrel.studies.sampling.exposure import Exposure

_SHARES = np.array([0.1, 0.2, 0.7])
"""Of the true distribution, which bounds every weight; of a broad one, for what the pilot missed; of the fit."""

LARGEST_WEIGHT = 1 / _SHARES[0]
MOST_ROUNDS = 8

_BROAD_OUTAGES = 1.5
_LEAST_EVENTS = 30
_SMOOTHING = 0.1
_PILOT_START = 2**62
# With a leading space, these cannot be the name of a component.
_PART_STREAM, _BAND_STREAM = " part", " band"


class HourBands(NamedTuple):
    """The hours from the highest net load down, in bands that are narrow at the top."""

    hours: Ints
    edges: Ints

    @classmethod
    def of(cls, network: Network) -> "HourBands":
        """Return the bands of a network: a single one if it has no profiles."""
        if not network.hours:
            return cls(np.array([STATED]), np.array([0, 1]))
        shares = np.concatenate([[0], np.geomspace(0.001, 0.1, 10), np.linspace(0.15, 1, 9)])
        return cls(network.hardest_hours(), np.unique(np.round(shares * network.hours).astype(np.int64)))

    @property
    def probability(self) -> Floats:
        """The share of the hours in each band."""
        return np.diff(self.edges) / len(self.hours)


@dataclass(frozen=True, eq=False)
class Mixture:
    """A mixture of distributions, in each of which the components and the band of the hour are independent."""

    bands: HourBands
    levels: Floats
    band_probability: Floats

    @classmethod
    def around(cls, space: StateSpace, bands: HourBands, levels: Floats, band_probability: Floats) -> "Mixture":
        """Return the mixture with this fitted part."""
        broad_levels, broad_bands = _broad(space, bands, _BROAD_OUTAGES)
        return cls(
            bands,
            np.array([space.level_probability, broad_levels, levels]),
            np.array([bands.probability, broad_bands, band_probability]),
        )

    def draw(self, space: StateSpace, seed: int, numbers: range) -> tuple[Draws, Ints]:
        """Return the samples with these numbers, and the band of each one's hour."""
        start, count, edges = numbers.start, len(numbers), self.bands.edges
        part = np.searchsorted(np.cumsum(_SHARES)[:-1], uniforms(seed, _PART_STREAM, start, count), side="right")
        levels = space.sample_levels(seed, start, count, self.levels, part)
        limits = np.cumsum(self.band_probability, axis=1)[part, :-1]
        band = (uniforms(seed, _BAND_STREAM, start, count)[:, None] >= limits).sum(axis=1)
        within = (uniforms(seed, HOUR_STREAM, start, count) * np.diff(edges)[band]).astype(np.int64)

        possible = space.level_probability > 0
        tilt = np.log(np.where(possible, self.levels, 1.0) / np.where(possible, space.level_probability, 1.0))
        rows, members = np.nonzero(levels)
        log_ratio = np.log(self.band_probability / self.bands.probability)[:, band] + tilt[..., 0].sum(axis=1)[:, None]
        for ratio, table in zip(log_ratio, tilt, strict=True):
            ratio += np.bincount(rows, table[members, levels[rows, members]] - table[members, 0], count)
        weights = np.exp(-logsumexp(log_ratio + np.log(_SHARES)[:, None], axis=0))
        return Draws(levels, space.states(levels), self.bands.hours[edges[band] + within], weights), band

    def exposure(self, space: StateSpace) -> Exposure:
        """Return how much an outage weighs in these samples."""
        band_of = np.zeros(len(self.bands.hours), dtype=np.int64)
        band_of[self.bands.hours] = np.repeat(np.arange(len(self.bands.probability)), np.diff(self.bands.edges))
        odds = _SHARES[:, None] * self.band_probability / self.bands.probability
        return Exposure.of_mixture(space, self.levels, lambda hours: odds[:, band_of[hours]])


def _broad(space: StateSpace, bands: HourBands, outages: float) -> tuple[Floats, Floats]:
    """Return distributions with about this many more components out, each as likely as any other."""
    reduced = space.level_probability > 0
    reduced[:, 0] = False
    extra = min(outages / max(len(space.names), 1), 0.5)
    levels = (1 - extra) * space.level_probability + extra * reduced / reduced.sum(axis=1, keepdims=True)
    return levels, (bands.probability + 1 / len(bands.probability)) / 2


class Pilot(NamedTuple):
    """A fitted mixture, and what its last round saw: the headline figures, a column each, and the stages."""

    mixture: Mixture
    samples: int
    weights: Floats
    figures: Floats
    stage: Ints


def fit(study: Study, seed: int, round_size: int, baseline: Floats) -> Pilot:
    """Fit the mixture to the states that matter (Rubinstein and Kroese 2004), on samples that no estimate uses.

    A state matters as far as its headline figures differ from ``baseline``.
    """
    space, bands = study.space, HourBands.of(study.network)
    outages, settled_rounds = 2 * _BROAD_OUTAGES, 0
    mixture = Mixture.around(space, bands, *_broad(space, bands, outages))
    for number in range(MOST_ROUNDS):
        numbers = range(_PILOT_START + number * round_size, _PILOT_START + (number + 1) * round_size)
        size = min(500, study.workers.evaluator.batch_size)
        batches = (numbers[start : start + size] for start in range(0, round_size, size))
        task = functools.partial(_figures, mixture, seed, study.must_take)
        figures, stage = map(np.concatenate, zip(*study.workers.map(task, batches), strict=True))
        draws, band = mixture.draw(space, seed, numbers)
        excess = np.abs(figures - baseline) * draws.weights[:, None]
        score = (excess / np.maximum(excess.sum(axis=0), 1e-300)).sum(axis=1)
        if np.count_nonzero(score) < _LEAST_EVENTS and outages < len(space.names) / 2:
            outages *= 2
            mixture = Mixture.around(space, bands, *_broad(space, bands, outages))
            continue
        if not score.any():
            break
        tempered, exact = _tempered(score)
        mixture = _refitted(space, mixture, draws.levels, band, tempered)
        settled_rounds += exact
        if settled_rounds == 2:
            break
    return Pilot(mixture, (number + 1) * round_size, draws.weights, figures, stage)


def _figures(
    mixture: Mixture, seed: int, must_take: MustTake | None, evaluator: Evaluator, numbers: range
) -> tuple[Floats, Ints]:
    draws, _ = mixture.draw(space_of(evaluator.network), seed, numbers)
    return headline(evaluator, draws.states, draws.hours, must_take)


def _tempered(score: Floats) -> tuple[Floats, bool]:
    """Flatten the scores until they are worth enough independent events, and say if they were already."""
    for power in 0.8 ** np.arange(20):
        shares = score**power / np.sum(score**power)
        if 1 / np.sum(shares**2) >= _LEAST_EVENTS:
            break
    return shares, bool(power == 1)


def _refitted(space: StateSpace, mixture: Mixture, drawn: Ints, band: Ints, shares: Floats) -> Mixture:
    """Return the mixture whose fitted part has the frequencies of the weighted events, smoothed."""
    events = np.flatnonzero(shares)
    seen = np.array([shares[events] @ (drawn[events] == level) for level in range(mixture.levels.shape[2])]).T
    bands = np.bincount(band, shares, len(mixture.bands.probability))
    broad_levels, broad_bands = _broad(space, mixture.bands, _BROAD_OUTAGES)
    # The pilot's noise would often make an irrelevant outage rarer than it is, and give it large weights.
    levels = (1 - _SMOOTHING) * seen + _SMOOTHING * broad_levels
    levels[:, 1:] = np.maximum(levels[:, 1:], space.level_probability[:, 1:])
    levels /= levels.sum(axis=1, keepdims=True)
    return Mixture.around(space, mixture.bands, levels, (1 - _SMOOTHING) * bands + _SMOOTHING * broad_bands)
