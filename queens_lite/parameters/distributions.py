"""Scalar distributions. Each maps uniform numbers in (0, 1) to its own values."""

import math
from abc import abstractmethod
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import BeforeValidator, Field, PositiveFloat

from queens_lite.common.arrays import FloatArray
from queens_lite.common.inputs import Scalar, Variable
from queens_lite.common.text import listed, suggestion
from queens_lite.plugins.options import Options, Text, refusal, refuse


class Parameter(Options):
    """A random input."""

    is_scalar: ClassVar[bool] = True

    @abstractmethod
    def from_uniform(self, uniform: FloatArray) -> FloatArray:
        """Its values, from one column of uniform numbers per random dimension."""

    def random_dimensions(self) -> int:
        return 1

    def variable(self, name: str) -> Variable:
        return Variable(name)


def standard_normal(uniform: FloatArray) -> FloatArray:
    from scipy.special import ndtri

    return np.asarray(ndtri(uniform))


def log_moments(mean: Any, std: Any) -> tuple[Any, Any]:
    """The mean and standard deviation of the logarithm of a lognormal variable."""
    variance = np.log1p((std / mean) ** 2)
    return np.log(mean) - variance / 2, np.sqrt(variance)


def check_lognormal_keys(given: set[str]) -> None:
    if given & {"mu", "sigma", "mean", "std"} not in ({"mu", "sigma"}, {"mean", "std"}):
        raise ValueError("give either mu and sigma (of the logarithm), or mean and std.")


def _check_bounds(lower: float | None, upper: float | None) -> None:
    if lower is not None and upper is not None and lower >= upper:
        remedy = "Swap them." if lower > upper else "For a constant, write the number alone."
        raise refuse("lower", f"lower ({lower:g}) must be below upper ({upper:g}). {remedy}")


def plain_scalar(value: object) -> Scalar:
    """A number, text or truth value as the built-in type."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        raise ValueError("must be a finite number.")
    for kind in (bool, int, float, str):
        if isinstance(value, kind):
            return kind(value)
    raise ValueError(
        f"expected a number or text, and found {'nothing' if value is None else value}."
    )


class Uniform(Parameter):
    lower: float
    upper: float

    def model_post_init(self, _context: Any) -> None:
        _check_bounds(self.lower, self.upper)

    def from_uniform(self, uniform: FloatArray) -> FloatArray:
        return self.lower + (self.upper - self.lower) * uniform


class Normal(Parameter):
    mean: float
    std: PositiveFloat

    def from_uniform(self, uniform: FloatArray) -> FloatArray:
        return self.mean + self.std * standard_normal(uniform)


class Lognormal(Parameter):
    mu: float | None = None
    sigma: PositiveFloat | None = None
    mean: PositiveFloat | None = None
    std: PositiveFloat | None = None

    def model_post_init(self, _context: Any) -> None:
        check_lognormal_keys({key for key, value in self if value is not None})

    def from_uniform(self, uniform: FloatArray) -> FloatArray:
        mu, sigma = log_moments(self.mean, self.std) if self.mean else (self.mu, self.sigma)
        assert mu is not None and sigma is not None
        return np.exp(standard_normal(uniform) * sigma + mu)


class TruncatedNormal(Parameter):
    """`mean` and `std` are those of the normal distribution before it is cut."""

    mean: float
    std: PositiveFloat
    lower: float | None = None
    upper: float | None = None

    def model_post_init(self, _context: Any) -> None:
        if self.lower is None and self.upper is None:
            raise ValueError("give lower, upper or both.")
        _check_bounds(self.lower, self.upper)

    def from_uniform(self, uniform: FloatArray) -> FloatArray:
        from scipy.stats import truncnorm

        lower = -np.inf if self.lower is None else self.lower
        upper = np.inf if self.upper is None else self.upper
        scores = truncnorm.ppf(uniform, *(np.array([lower, upper]) - self.mean) / self.std)
        return np.asarray(np.clip(self.mean + self.std * scores, lower, upper))


class Beta(Parameter):
    a: PositiveFloat
    b: PositiveFloat
    lower: float = 0
    upper: float = 1

    def model_post_init(self, _context: Any) -> None:
        _check_bounds(self.lower, self.upper)

    def from_uniform(self, uniform: FloatArray) -> FloatArray:
        from scipy.special import betaincinv

        fraction: FloatArray = betaincinv(self.a, self.b, uniform)
        return self.lower + (self.upper - self.lower) * fraction


class Choice(Parameter):
    values: list[Annotated[Any, BeforeValidator(plain_scalar)]] = Field(min_length=1)
    weights: list[Annotated[float, Field(ge=0)]] | None = None

    def model_post_init(self, _context: Any) -> None:
        if self.weights is not None and (len(self.weights) != len(self.values)):
            raise refuse("weights", f"give one weight for each of the {len(self.values)} values.")
        if self.weights is not None and not sum(self.weights):
            raise refuse("weights", "at least one weight must be above 0.")

    def variable(self, name: str) -> Variable:
        kinds = set(map(type, self.values))
        if kinds <= {int, float}:
            return Variable(name, is_integer=kinds == {int})
        return Variable(name, labels=tuple(self.values))

    def from_uniform(self, uniform: FloatArray) -> FloatArray:
        steps = np.cumsum(self.weights or [1.0] * len(self.values))
        picked = np.searchsorted(steps / steps[-1], uniform, side="right")
        if self.variable("").labels:
            return picked.astype(float)
        return np.array(self.values, dtype=float)[picked]


class Scipy(Parameter):
    """Any distribution of scipy.stats, with its arguments by name."""

    name: Text
    arguments: dict[str, float] = Field(default_factory=dict)

    def model_post_init(self, _context: Any) -> None:
        families = scipy_families()
        if self.name not in families:
            raise refuse("name", f"not in scipy.stats. {suggestion(self.name, families)}")
        shapes = (families[self.name].shapes or "").replace(",", " ").split()
        known = [*shapes, "loc", *([] if self._is_discrete() else ["scale"])]
        if unknown := [key for key in self.arguments if key not in known]:
            raise refusal(
                (("arguments", key), f"unknown key. {suggestion(key, known)}") for key in unknown
            )
        if missing := [shape for shape in shapes if shape not in self.arguments]:
            raise ValueError(f"scipy.stats.{self.name} needs {listed(missing)}. Add it.")
        if not np.isfinite(self.from_uniform(np.array([0.5]))).all():
            raise ValueError(f"scipy.stats.{self.name} does not accept {self.arguments}.")

    def _is_discrete(self) -> bool:
        return hasattr(scipy_families()[self.name], "pmf")

    def variable(self, name: str) -> Variable:
        whole = float(self.arguments.get("loc", 0)).is_integer()
        return Variable(name, is_integer=self._is_discrete() and whole)

    def from_uniform(self, uniform: FloatArray) -> FloatArray:
        return np.asarray(scipy_families()[self.name].ppf(uniform, **self.arguments), dtype=float)


def scipy_families() -> dict[str, Any]:
    from scipy import stats

    kinds = (stats.rv_continuous, stats.rv_discrete)
    return {name: family for name, family in vars(stats).items() if isinstance(family, kinds)}
