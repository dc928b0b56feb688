"""All parameters of a study, and drawing samples of them."""

import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from pydantic import Field, ValidationError, ValidationInfo
from threadpoolctl import threadpool_limits

from queens_lite.common.arrays import FloatArray
from queens_lite.common.digests import digest
from queens_lite.common.errors import InputError
from queens_lite.common.inputs import Layout, Value, Variable
from queens_lite.common.text import suggestion
from queens_lite.parameters import distributions, fields
from queens_lite.parameters.distributions import Parameter, plain_scalar, standard_normal
from queens_lite.parameters.geometry import as_numbers
from queens_lite.plugins.discovery import split_type
from queens_lite.plugins.iterator import Sampling
from queens_lite.plugins.options import Options, Text, problems_in, refusal, refuse

TYPES: dict[str, type[Parameter]] = {
    "uniform": distributions.Uniform,
    "normal": distributions.Normal,
    "lognormal": distributions.Lognormal,
    "truncated_normal": distributions.TruncatedNormal,
    "beta": distributions.Beta,
    "choice": distributions.Choice,
    "scipy": distributions.Scipy,
    "gaussian_field": fields.GaussianField,
    "lognormal_field": fields.LognormalField,
}
_SOBOL_DIMENSIONS = 21201
_EDGE = 2.0**-53


def read_parameter(given: object, info: ValidationInfo) -> Parameter | Value:
    """A distribution or a field from a block, and a constant from anything else."""
    if isinstance(given, list | tuple | np.ndarray):
        return as_numbers(given)
    if not isinstance(given, dict):
        if isinstance(given, str) and given in TYPES:
            raise ValueError(f"a distribution needs a block, such as {{type: {given}, ...}}.")
        return plain_scalar(given)
    name, options = split_type(given, list(TYPES))
    if name in TYPES:
        return TYPES[name].model_validate(options, context=info.context)
    if name not in distributions.scipy_families():
        meant = "normal" if name.lower() in ("gauss", "gaussian") else name
        raise refuse("type", f"unknown type '{name}'. {suggestion(meant, TYPES)}")
    try:
        return distributions.Scipy.model_validate({"name": name, "arguments": options})
    except ValidationError as error:
        raise refusal((path[1:], message) for path, message in problems_in(error)) from None


class Correlation(Options):
    """A Gaussian copula: the correlation matrix of these scalars' normal scores."""

    parameters: list[Text] = Field(min_length=2)
    matrix: list[list[float]]

    def model_post_init(self, _context: Any) -> None:
        size = len(self.parameters)
        if len(set(self.parameters)) < size:
            raise refuse("parameters", "name each parameter once.")
        if len(self.matrix) != size or any(len(row) != size for row in self.matrix):
            raise refuse("matrix", f"needs {size} rows of {size} numbers, one per parameter.")
        matrix = np.array(self.matrix)
        if not np.allclose(matrix, matrix.T) or not np.allclose(np.diag(matrix), 1):
            raise refuse("matrix", "must be symmetric, with ones on its diagonal.")
        if np.linalg.eigvalsh(matrix)[0] < 1e-12:
            raise refuse(
                "matrix",
                "is not positive definite: no variables have these correlations. Weaken them.",
            )

    def apply(self, uniform: dict[str, FloatArray]) -> None:
        from scipy.special import ndtr

        scores = [standard_normal(uniform[name]) for name in self.parameters]
        for name, row in zip(self.parameters, np.linalg.cholesky(self.matrix), strict=True):
            mixed = sum(weight * score for weight, score in zip(row, scores, strict=True))
            uniform[name] = np.clip(ndtr(mixed), _EDGE, 1 - _EDGE)


@dataclass(frozen=True)
class ParameterSpace:
    parameters: dict[str, Parameter | Value]
    correlation: Correlation | None = None

    @cached_property
    def random(self) -> dict[str, Parameter]:
        return {name: p for name, p in self.parameters.items() if isinstance(p, Parameter)}

    @cached_property
    def layout(self) -> Layout:
        return Layout(
            tuple(
                p.variable(name) if isinstance(p, Parameter) else Variable(name, constant=p)
                for name, p in self.parameters.items()
            )
        )

    def fingerprint(self) -> dict[str, str]:
        """Each parameter's definition, to ten digits: the last ones can differ by machine."""
        parts = {name: digest(_rounded(p)) for name, p in self.parameters.items()}
        return parts | ({"correlation": digest(dict(self.correlation))} if self.correlation else {})

    def draw(self, count: int, sampling: Sampling, seed: int, block: int = 0) -> FloatArray:
        """One row per sample. `block` numbers further Latin hypercubes from the same seed."""
        if not self.random:
            return np.empty((count, 0))
        # Threads would change the rounding of the fields' factors.
        import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be limited)

        with threadpool_limits(1):
            uniform = self._uniform(count, sampling, seed, block)
            if self.correlation:
                self.correlation.apply(uniform)
            values = np.empty((count, len(self.layout.column_names)))
            for name, parameter in self.random.items():
                with np.errstate(over="ignore"):
                    column = parameter.from_uniform(uniform.pop(name))
                if not np.isfinite(column).all():
                    raise InputError(f"Samples of '{name}' overflow. Check its distribution.")
                values[:, self.layout.columns[name]] = column
        return values

    def _uniform(
        self, count: int, sampling: Sampling, seed: int, block: int
    ) -> dict[str, FloatArray]:
        sizes = {name: parameter.random_dimensions() for name, parameter in self.random.items()}
        if sampling == "sobol":
            return _sobol(count, sizes, seed)
        uniform = {}
        for name, size in sizes.items():
            # A stream per name: adding or reordering parameters leaves the others' samples.
            generator = np.random.default_rng([seed, block, int(digest(name), 16)])
            points = generator.random((count, size))
            if sampling == "latin_hypercube":
                strata = generator.permuted(np.tile(np.arange(count)[:, None], size), axis=0)
                points = (strata + points) / count
            uniform[name] = np.clip(points, _EDGE, 1 - _EDGE, out=points)
        return uniform


def _sobol(count: int, sizes: dict[str, int], seed: int) -> dict[str, FloatArray]:
    from scipy.stats import qmc

    if (total := sum(sizes.values())) > _SOBOL_DIMENSIONS:
        raise InputError(f"Sobol sampling takes {_SOBOL_DIMENSIONS:,} dimensions, not {total:,}.")
    with warnings.catch_warnings(action="ignore"):  # About counts that are no power of two.
        points = qmc.Sobol(total, rng=np.random.default_rng(seed)).random(count)
    points += 2.0**-31  # From the corners of its 30-bit cells, 0 among them, to their centres.
    # Scalars take the first dimensions, which are the most even.
    names = sorted(sizes, key=lambda name: (sizes[name] > 1, name))
    blocks = np.split(points, np.cumsum([sizes[name] for name in names])[:-1], axis=1)
    return dict(zip(names, blocks, strict=True))


def _rounded(value: object) -> object:
    if isinstance(value, Parameter):
        given = {key: _rounded(entry) for key, entry in value if key in value.model_fields_set}
        return [type(value).__name__, given]
    if isinstance(value, np.ndarray):
        return [f"{number:.10g}" for number in value.ravel()]
    return value
