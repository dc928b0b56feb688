"""A fitted field: its statistics, predictions at any sample, and joint draws."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from queens_lite.bmfmc.fields.checks import checked_rows, low_fields
from queens_lite.bmfmc.fields.diagnostics import diagnose
from queens_lite.bmfmc.fields.posterior import pointwise_posterior
from queens_lite.bmfmc.fields.records import FieldPosterior
from queens_lite.bmfmc.fields.surrogate import Prediction, Surrogate
from queens_lite.bmfmc.inputs import Columns, ReducedInputs, normal_scores
from queens_lite.common.arrays import Draws, FloatArray, IndexArray, thinned
from queens_lite.statistics.fields import FieldDistribution, path_rows
from queens_lite.statistics.samples import DEFAULT_QUANTILES, check_request
from queens_lite.system import activity
from queens_lite.system.threads import single_threaded

_ERROR_COMPONENTS = 6
_MODE_SAMPLES = 2000
_DROPPED_VARIANCE = 0.01  # of the error's
Low = Mapping[str, ArrayLike] | ArrayLike


class FieldFit:
    """Made by `fit_field`. `train` holds the rows of the HF runs, in order."""

    def __init__(self, surrogate: Surrogate, inputs: ReducedInputs, seed: int) -> None:
        self._surrogate, self._inputs, self._seed = surrogate, inputs, seed
        self.train = surrogate.train

    @single_threaded()
    def posterior(
        self, *, quantiles: Sequence[float] = DEFAULT_QUANTILES, credible_level: float = 0.95
    ) -> FieldPosterior:
        """The statistics at every point, with intervals for the fit and for the finite sample."""
        check_request(quantiles, (), credible_level)
        surrogate, rng = self._surrogate, np.random.default_rng(self._seed)
        with activity.step("points"):
            table, *widths = pointwise_posterior(surrogate, quantiles, credible_level, rng)
        shown = surrogate.at_rows(np.array(path_rows(surrogate.population, self._seed)))
        scatter = rng.standard_normal((len(shown.scale), len(self.train))) * shown.scale[:, None]
        paths = surrogate.output(
            self._centre(shown) + scatter @ surrogate.errors.shapes, shown.scale[:, None]
        )
        return FieldPosterior(
            FieldDistribution.from_table(table, quantiles, paths),
            diagnose(surrogate, quantiles, credible_level, *widths),
        )

    @single_threaded()
    def predict(
        self,
        rows: ArrayLike | None = None,
        credible_level: float = 0.95,
        *,
        inputs: Columns | None = None,
        low: Low | None = None,
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The HF field [sample, point] and the bounds of its interval.

        It is predicted at `rows`, by default all, or at new `inputs` with their LF outputs `low`.
        """
        check_request((), (), credible_level)
        _, prediction = self._locate(rows, inputs, low)
        surrogate, centre = self._surrogate, self._centre(prediction)
        reach = np.outer(prediction.scale, surrogate.margins(credible_level) * surrogate.errors.std)
        lower = surrogate.output(centre - reach, 0)
        upper = surrogate.output(np.add(centre, reach, out=reach), 0)
        centre = surrogate.output(centre, prediction.scale[:, None])
        return np.clip(centre, lower, upper, out=centre), lower, upper

    @single_threaded()
    def components(
        self, inputs: Columns | None = None, low: Low | None = None, *, count: int, seed: int
    ) -> Draws:
        """Joint draws [component, draw, sample] of the numbers from which `assemble` makes fields.

        With one seed, a draw is the same function in every call. The components are the leading
        modes of the error, the size of the remaining scatter, and the modes of the prediction.
        Only the first kind differs between draws.
        """
        values, prediction = self._locate(None, inputs, low)
        errors, random = self._surrogate.errors, self._num_random
        fixed = np.vstack([prediction.scale, (prediction.coefficients @ self._modes[0]).T])
        result = np.empty((random + len(fixed), count, len(values)), np.float32)
        draws = errors.draws(values, count * random, np.random.default_rng(seed))
        result[:random] = draws.reshape(count, random, -1).swapaxes(0, 1) * (prediction.scale > 0)
        result[random:] = fixed[:, None]
        return result

    def assemble(self, components: Draws, rng: np.random.Generator) -> FloatArray:
        """Fields [sample, point] from one draw's components [component, sample], with scatter."""
        surrogate, random = self._surrogate, self._num_random
        rest = rng.standard_normal((len(self.train) - random, components.shape[1]))
        sizes = np.vstack([components[:random], rest * components[random]])
        fields = (components[random + 1 :].T @ self._modes[1]) @ surrogate.regression.basis
        fields += sizes.T @ surrogate.errors.shapes
        return surrogate.output(fields, components[random, :, None].astype(float))

    def held_out_scores(self) -> FloatArray:
        """Normal scores [component, run] of the leave-one-out errors along each component."""
        errors = self._surrogate.errors
        standard = errors.held_out() / errors.held_out_scale[:, None]
        along = [
            errors.shapes[: self._num_random] @ standard.T,
            np.linalg.norm(standard, axis=1),
            self._modes[1] @ (self._surrogate.regression.basis @ standard.T),
        ]
        return np.array([normal_scores(row) for row in np.vstack(along)])

    @property
    def _num_random(self) -> int:
        return min(_ERROR_COMPONENTS, len(self.train))

    @cached_property
    def _modes(self) -> tuple[FloatArray, FloatArray]:
        """From the regression's coefficients to the modes of its predictions, and back."""
        surrogate = self._surrogate
        basis, size = surrogate.regression.basis, len(surrogate.features.values)
        rows: IndexArray = np.union1d(np.arange(size)[thinned(size, _MODE_SAMPLES)], self.train)
        prediction = surrogate.at_rows(rows)
        variances, axes = np.linalg.eigh(basis @ basis.T)
        root = axes * np.sqrt(np.maximum(variances, 0))
        scores, sizes, directions = np.linalg.svd(
            prediction.coefficients @ root, full_matrices=False
        )
        error = np.sum(prediction.scale**2) * np.sum(surrogate.errors.std**2)
        allowed = max(_DROPPED_VARIANCE * error, 1e-12 * sizes[0] ** 2)
        count = int(np.sum(np.cumsum(sizes[::-1] ** 2) > allowed))
        forth = root @ directions[:count].T / sizes[:count]
        return forth, scores[:, :count].T @ prediction.coefficients

    def _centre(self, prediction: Prediction) -> FloatArray:
        return prediction.coefficients @ self._surrogate.regression.basis

    def _locate(
        self, rows: ArrayLike | None, inputs: Columns | None, low: Low | None
    ) -> tuple[FloatArray, Prediction]:
        """The features of the samples in question, and the prediction there."""
        features = self._surrogate.features
        if inputs is None and low is None:
            size = len(features.values)
            chosen = np.arange(size) if rows is None else checked_rows(rows, size, "rows")
            return features.values[chosen], self._surrogate.at_rows(chosen)
        if inputs is None or low is None or rows is not None:
            raise ValueError(
                "a field is predicted either at `rows`, or at new `inputs` together with the "
                "low-fidelity outputs `low` there; run the low-fidelity model at them first"
            )
        reduced = self._inputs.transform(inputs)
        values = features.at(reduced, low_fields(low, len(reduced)))
        return values, self._surrogate.at_values(values)
