"""A budget beside other keys, and in a folder that has runs."""

import time

import numpy as np
import pytest
from pair_of_models import PAIR, high, low
from support import UNIT

import queens_lite
from queens_lite import InputError

COSTS = {"low": 36, "high": 3600}
PAPER = {"method": "paper"}


def hours(results):
    return sum(COSTS[name] * runs.launched for name, runs in results.runs.items()) / 3600


def test_the_runs_of_an_earlier_study_count_and_indices_must_fit(run):
    plain = run(PAIR, high, low, PAPER | {"num_samples": 1000, "num_train": 20}, COSTS)
    more = run(PAIR, high, low, PAPER | {"budget": 32}, COSTS)
    assert 31 <= hours(plain) + hours(more) <= 32
    with pytest.raises(InputError, match="more than the budget has left"):
        run(PAIR, high, low, PAPER | {"budget": 32, "sensitivity": 64}, COSTS)
    assert hours(run(PAIR, high, low, PAPER | {"budget": 35, "sensitivity": 64}, COSTS)) <= 4


def test_existing_runs_stand_in_for_the_pilot(run):
    run(PAIR, high, low, PAPER | {"num_samples": 100, "num_train": 20}, COSTS)
    narrower, keys = PAIR | {"a": UNIT | {"upper": 0.9}}, {"budget": 0.9, "existing": "stored"}
    results = run(narrower, high, low, PAPER | keys, COSTS)
    assert results.diagnostics["y"].num_train == 20 and 0.6 < hours(results) <= 0.9
    assert hours(run(narrower, high, low, PAPER | keys, COSTS)) == 0


def test_a_first_run_that_fails_at_once_sets_no_price(run, tmp_path):
    unlucky = run(PAIR, high, None, {"num_samples": 1}, folder="first").samples.a[0]

    def slow(a, b):
        if a == unlucky:
            return np.nan
        time.sleep(0.05)
        return high(a, b)

    models = {
        "low": {"driver": {"type": "function", "function": low}, "cost": 0.002},
        "high": {"driver": {"type": "function", "function": slow}},
    }
    iterator = {"type": "bmfmc", "low_fidelity": "low", "high_fidelity": "high", "budget": 3e-4}
    study = {"parameters": PAIR, "models": models, "iterator": iterator | PAPER, "report": False}
    results = queens_lite.run(study | {"scheduler": {"type": "serial"}}, tmp_path / "out")
    assert results.runs["high"].failed == 1 and results.runs["high"].succeeded < 22
