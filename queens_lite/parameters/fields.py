"""Gaussian and lognormal random fields."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import BeforeValidator, PositiveFloat, ValidationInfo, field_validator

from queens_lite.common.arrays import FloatArray
from queens_lite.common.inputs import Variable
from queens_lite.parameters.cholesky import low_rank_factor
from queens_lite.parameters.distributions import (
    Bounded,
    check_lognormal_keys,
    log_moments,
    standard_normal,
)
from queens_lite.parameters.geometry import check_length_scales, read_points, read_profile
from queens_lite.plugins.options import as_list, refuse

_BLOCK_ROWS = 128


class RandomField(Bounded):
    is_scalar: ClassVar[bool] = False

    coordinates: Any
    """{start, stop, num}, a list of points, or a file of them."""
    kernel: Literal["squared_exponential", "matern"] = "squared_exponential"
    nu: PositiveFloat | None = None
    """The smoothness of the Matérn kernel: 0.5 is the exponential kernel. Default 1.5."""
    length_scale: Annotated[list[PositiveFloat], BeforeValidator(as_list)]

    @field_validator("coordinates")
    @classmethod
    def _read_points(cls, given: Any, info: ValidationInfo) -> FloatArray:
        return read_points(given, info.context)

    @field_validator("mean", "std", "mu", "sigma", check_fields=False)
    @classmethod
    def _read_profile(cls, given: Any, info: ValidationInfo) -> FloatArray | None:
        points = info.data.get("coordinates")
        is_spread = info.field_name in ("std", "sigma")
        if points is None or (is_spread and "mean" not in info.data):
            return None  # Their own errors are reported.
        mean = {"mean": info.data["mean"]} if info.data.get("mean") is not None else {}
        values = read_profile(given, points, info.context, **mean)
        # A profile that ends at zero can come out a rounding error below it.
        if is_spread and values.min() < -1e-12 * values.max():
            raise ValueError(f"must not be negative, and is {values.min():g} at its lowest.")
        return np.maximum(values, 0) if is_spread else values

    def model_post_init(self, context: Any) -> None:
        super().model_post_init(context)
        check_length_scales(self.length_scale, self.coordinates)
        if self.nu is not None and self.kernel != "matern":
            raise refuse("nu", "only `kernel: matern` takes nu.")
        if self.nu is not None and self.nu > 20:
            raise refuse("nu", "must be at most 20. For more, use `kernel: squared_exponential`.")

    def variable(self, name: str) -> Variable:
        points = self.coordinates
        return Variable(name, coordinates=points[:, 0] if points.shape[1] == 1 else points)

    def random_dimensions(self) -> int:
        return int(self._factor.shape[1])

    def _correlation(self, distance: FloatArray) -> FloatArray:
        if self.kernel == "squared_exponential":
            return np.exp(-0.5 * distance**2)
        nu = self.nu or 1.5
        scaled = math.sqrt(2 * nu) * distance
        polynomials = {0.5: [1.0], 1.5: [1.0, 1.0], 2.5: [1 / 3, 1.0, 1.0]}
        if nu in polynomials:
            return np.asarray(np.polyval(polynomials[nu], scaled) * np.exp(-scaled))
        from scipy.special import kv

        with np.errstate(all="ignore"):
            correlation = 2 ** (1 - nu) / math.gamma(nu) * scaled**nu * kv(nu, scaled)
        return np.where(np.isfinite(correlation), correlation, 1.0)

    @cached_property
    def _factor(self) -> FloatArray:
        """F with F Fᵀ equal to the correlation matrix, which is often numerically singular."""
        from scipy.spatial.distance import cdist

        points = self.coordinates / np.array(self.length_scale)
        # A Matérn field's remaining variance falls with this power of the number of modes.
        decay = 2 * (self.nu or 1.5) / points.shape[1] if self.kernel == "matern" else math.inf
        return low_rank_factor(
            lambda columns: self._correlation(cdist(points, points[columns])), len(points), decay
        )

    def _cut_field(
        self, uniform: FloatArray, marginal: Callable[..., FloatArray], *moments: FloatArray
    ) -> FloatArray:
        """Each point has the cut distribution, and the kernel is that of the normal scores."""
        from scipy.special import ndtr

        field = self._unit_field(uniform)
        for start in range(0, len(field), _BLOCK_ROWS):
            block = field[start : start + _BLOCK_ROWS]
            block[:] = marginal(ndtr(np.clip(block, -8, 8)), *moments)
        return field

    def _unit_field(self, uniform: FloatArray) -> FloatArray:
        field = np.empty((len(uniform), len(self.coordinates)))
        # Blocks of one shape round alike, so a sample does not depend on how many are drawn.
        for start in range(0, len(uniform), _BLOCK_ROWS):
            scores = standard_normal(uniform[start : start + _BLOCK_ROWS])
            padded = np.pad(scores, ((0, _BLOCK_ROWS - len(scores)), (0, 0)))
            field[start : start + _BLOCK_ROWS] = (padded @ self._factor.T)[: len(scores)]
        return field


class GaussianField(RandomField):
    mean: Any = 0.0
    """A number, a list, a file, or an expression in x, y and z."""
    std: Any
    """Like `mean`. An expression can use `mean` too."""

    def from_uniform(self, uniform: FloatArray) -> FloatArray:
        if self.is_cut:
            return self._cut_field(uniform, self.normal, self.mean, self.std)
        field = self._unit_field(uniform)
        field *= self.std
        field += self.mean
        return field


class LognormalField(RandomField):
    """The kernel is that of the logarithm. `mean` and `std` are those of the field itself."""

    mean: Any = None
    std: Any = None
    mu: Any = None
    sigma: Any = None

    def model_post_init(self, context: Any) -> None:
        super().model_post_init(context)
        check_lognormal_keys(self.model_fields_set)
        self.check_positive_upper()
        if self.mean is not None and self.mean.min() <= 0:
            raise refuse("mean", "must be above 0 everywhere.")

    def from_uniform(self, uniform: FloatArray) -> FloatArray:
        mu, sigma = (self.mu, self.sigma) if self.mean is None else log_moments(self.mean, self.std)
        if self.is_cut:
            return self._cut_field(uniform, self.lognormal, mu, sigma)
        field = self._unit_field(uniform)
        field *= sigma
        field += mu
        return np.exp(field, out=field)
