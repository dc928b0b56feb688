"""A fit gives joint draws at any inputs."""

import pickle

import numpy as np
import pytest

from queens_lite import bmfmc

SHAPES = np.sin(np.outer([1, 2], np.linspace(0, 3, 30)))


def problem(seed, size):
    z = np.random.default_rng(seed).standard_normal((size, 3))
    inputs = {"a": 5 + 2 * z[:, 0], "fixed": np.ones(size), "g": z[:, 1:] @ SHAPES}
    low = z[:, 0] + 0.4 * z[:, 1]
    return inputs, low, 100 + 2 * low + 0.3 * z[:, 1]


class Line(bmfmc.Regression):
    """A plugin that knows nothing but its own samples."""

    def __init__(self, data, rng):
        self.data, self.features = data, np.arange(data.inputs.values.shape[1])
        design = self.design(data.low)[data.train]
        self.weights = np.linalg.lstsq(design, data.high, rcond=None)[0]

    def design(self, low):
        return np.column_stack([np.ones(len(low)), low, self.data.inputs.values])

    def draw(self, low, count, rng):
        yield self.design(low) @ self.weights + 0.01 * rng.standard_normal((count, 1))

    def leave_one_out(self, count, rng):
        return self.data.high + 0.01 * rng.standard_normal((count, len(self.data.high)))


INPUTS, LOW, HIGH = problem(0, 400)
TRAIN = bmfmc.choose_training_samples(INPUTS, LOW, 25)


@pytest.fixture(scope="module", params=["auto", "paper", Line, "chain"])
def fitted(request):
    if request.param == "chain":
        middle = HIGH[TRAIN] - 0.5 * LOW[TRAIN]
        return bmfmc.fit_chain(INPUTS, LOW, [(TRAIN, middle), (TRAIN[:20], HIGH[TRAIN[:20]])])
    return bmfmc.fit(INPUTS, LOW, TRAIN, HIGH[TRAIN], method=request.param)


def stacked(blocks):
    return np.concatenate(list(blocks))


@pytest.mark.parametrize("with_low", [True, False])
def test_draws_at_new_inputs_follow_the_truth(fitted, with_low):
    inputs, low, high = problem(1, 60)
    draws = stacked(fitted.draws(inputs, low if with_low else None, count=21))
    assert draws.shape == (21, 60)
    assert np.sqrt(np.mean((draws - high) ** 2)) < 0.05 * high.std()


def test_a_fit_survives_pickling(fitted):
    again = pickle.loads(pickle.dumps(fitted))
    assert np.array_equal(stacked(again.draws(count=8)), stacked(fitted.draws(count=8)))
    assert np.all(np.diff(again.train) > 0)
    assert again.held_out_scores().shape == again.train.shape


def test_rows_past_the_population_only_teach():
    order = np.argsort(LOW > 1, kind="stable")
    size = int(np.sum(LOW <= 1))
    inputs = {name: values[order] for name, values in INPUTS.items()}
    train = np.arange(0, 400, 16)
    fitted = bmfmc.fit(inputs, LOW[order], train, HIGH[order][train], population=size)
    posterior = fitted.posterior()
    assert posterior.diagnostics.num_samples == size
    assert posterior.distribution.mean.estimate == pytest.approx(HIGH[LOW <= 1].mean(), abs=0.02)
    assert fitted.predict()[0] == pytest.approx(HIGH[order], abs=0.1)


@pytest.mark.parametrize(
    ("inputs", "low", "cause"),
    [
        ({"a": LOW}, LOW, "lack 'g'"),
        (INPUTS | {"g": INPUTS["g"][:, :5]}, LOW, r"in the fit it had \(30,\)"),
        (INPUTS, LOW[:5], "400 rows"),
        (INPUTS, {"other": LOW}, "lack 'low'"),
        (None, LOW, "need the inputs"),
    ],
)
def test_bad_points_name_their_cause(inputs, low, cause):
    with pytest.raises(ValueError, match=cause):
        bmfmc.fit(INPUTS, LOW, TRAIN, HIGH[TRAIN], method=Line).draws(inputs, low)
