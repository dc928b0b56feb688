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


@pytest.mark.parametrize("fitted", ["auto", Line, "chain"], indirect=True)
@pytest.mark.parametrize("with_low", [True, False])
def test_a_draw_is_the_same_function_in_every_call(fitted, with_low):
    # Far from the runs, the functions differ by much more than their scatter.
    far = {name: 3 * values[:8] for name, values in INPUTS.items()}

    def draws(rows):
        inputs = {name: values[rows] for name, values in far.items()}
        low = 3 * LOW[rows] if with_low else None
        return stacked(fitted.draws(inputs, low, count=32, seed=4))

    whole, parts = draws(np.arange(8)), np.hstack([draws(np.arange(3)), draws(np.arange(3, 8))])
    assert np.std(whole - parts) < 0.3 * whole.std(axis=0).mean()


def test_the_papers_functions_are_the_same_in_every_call():
    regression = bmfmc.fit(INPUTS, LOW, TRAIN, np.sin(2 * LOW[TRAIN]), method="paper").regression

    def draws(rows):
        rngs = np.random.default_rng(4), np.random.default_rng(rows.start)
        points = regression.data.inputs.values[rows], regression.data.low[rows]
        return stacked(regression.draw_at(*points, 32, *rngs))

    whole, part = draws(slice(0, 50))[:, 20:], draws(slice(20, 50))
    assert np.std(whole - part) < 0.3 * whole.std(axis=0).mean()


def test_low_fidelity_beyond_the_samples_is_not_flattened():
    x = np.random.default_rng(3).standard_normal((500, 1))
    low = np.exp(0.3 * x[:, 0] + 0.2 * np.random.default_rng(4).standard_normal(500))
    train = bmfmc.choose_training_samples(x, low, 25)
    far = np.array([0.1, 2 * low.max(), 4 * low.max()])
    mean, _, _ = bmfmc.fit(x, low, train, 3 * low[train] - 9).predict(inputs=x[:3], low=far)
    assert mean + 9 == pytest.approx(3 * far, rel=0.1, abs=0.15)


class TestCandidates:
    """LF has a source of scatter that no input names, and only its other results show."""

    HIDDEN = np.random.default_rng(5).standard_normal((400, 3))

    def fit(self, candidates):
        high = HIGH + self.HIDDEN[:, 0]
        fitted = bmfmc.fit(INPUTS, LOW, TRAIN, high[TRAIN], candidates=candidates)
        return fitted, np.std(fitted.predict()[0] - high)

    def test_a_field_and_a_scalar_help(self):
        field = self.HIDDEN[:, :2] @ SHAPES
        for candidates in (
            {"profile": field},
            {"noise": self.HIDDEN[:, 1], "b": self.HIDDEN[:, 0]},
        ):
            fitted, error = self.fit(candidates)
            assert error < 0.05
            low = {"low": LOW[:9]} | {name: values[:9] for name, values in candidates.items()}
            some = {name: values[:9] for name, values in INPUTS.items()}
            assert fitted.predict(inputs=some, low=low)[0] == pytest.approx(
                fitted.predict()[0][:9], abs=0.05
            )
        with pytest.raises(ValueError, match="lack 'b'"):
            fitted.draws(INPUTS, LOW)

    def test_useless_ones_change_nothing(self):
        useless = {
            "noise": self.HIDDEN[:, 1],
            "gaps": np.full(400, np.nan),
            "same": LOW,
            "flat": 0 * LOW,
        }
        fitted, error = self.fit(useless)
        assert error == pytest.approx(self.fit(None)[1], rel=0.02)
        assert "noise" not in fitted.posterior().diagnostics.features


def test_the_runs_keep_their_values():
    fitted = bmfmc.fit(INPUTS, LOW, TRAIN, HIGH[TRAIN])
    for values in (next(fitted.draws()), np.array(fitted.predict())):
        assert np.all(values[:, TRAIN] == HIGH[TRAIN])
