import numpy as np

from gridrel.physics import remembered
from gridrel.physics.remembered import UNKNOWN, Remembered


def test_entries_are_equal_only_for_equal_states_and_hours():
    rng, memory, seen = np.random.default_rng(1), Remembered(2), {}
    for count in (3, 40, 3000):
        states, hours = rng.choice([1, 1, 1, 0.5, 0.25, 0, -0.0, -1], (count, 4)), rng.integers(-1, 2, count)
        for state, hour, entry in zip(np.maximum(states, 0), hours, memory.entries_of(states, hours), strict=True):
            assert seen.setdefault((*state, hour), entry) == entry
    assert len(set(seen.values())) == len(seen)


def test_answers_outlast_growth_and_count_against_the_memory(monkeypatch):
    memory, states = Remembered(2), np.zeros((500, 1))
    memory.keep(memory.entries_of(states[:2], np.arange(2)), np.array([[0.0, 0], [0, 7]]), np.array([0, 3]))
    entries = memory.entries_of(states, np.arange(500))[:3]
    assert memory.answers(entries[:2]).tolist() == [[0, 0], [0, 7]] and memory.stage[entries].tolist() == [
        0,
        3,
        UNKNOWN,
    ]
    assert not memory.is_full
    monkeypatch.setattr(remembered, "_MOST_BYTES", 1000)
    assert memory.is_full
