"""The speed of the paper's credible bands, against its double sum over all pairs of samples."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
from problems import Sampler, diffusion, toy
from threadpoolctl import threadpool_limits

from queens_lite import bmfmc
from queens_lite.bmfmc.paper import PaperRegression
from queens_lite.common.arrays import FloatArray

FAST_SAMPLES, SLOW_SAMPLES, GRID_POINTS = 10_000, 1_000, 200


def best_seconds(work: Callable[[], object], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def double_sum(
    mean: FloatArray, covariance: FloatArray, noise: float, grid: FloatArray
) -> FloatArray:
    """The variance of the density. All that does not depend on the grid point is done once."""
    variance = covariance.diagonal() + noise
    determinant = np.outer(variance, variance) - covariance**2
    own, mixed = -0.5 * variance / determinant, covariance / determinant
    a, b = mean[:, None], mean[None, :]
    # The logarithm of each pair's normal density at (y, y) is a parabola in y.
    quadratic = own + own.T + mixed
    linear = -2 * (own * a + own.T * b) - mixed * (a + b)
    constant = own * a**2 + own.T * b**2 + mixed * a * b - np.log(2 * np.pi * np.sqrt(determinant))
    terms = np.empty_like(constant)
    result = []
    for y in grid:
        gap = y - mean
        np.multiply(quadratic, y, out=terms)
        terms += linear
        terms *= y
        terms += constant
        second = np.exp(np.maximum(terms, -100, out=terms), out=terms).mean()
        first = np.mean(np.exp(-0.5 * gap**2 / variance) / np.sqrt(2 * np.pi * variance))
        result.append(second - first**2)
    return np.array(result)


def compare(sampler: Sampler) -> None:
    import GPy

    inputs, low, high = sampler(np.random.default_rng(0), FAST_SAMPLES)
    train = bmfmc.choose_training_samples(inputs, low, 50, method="paper")
    fitted = bmfmc.fit(inputs, low, train, high[train], method="paper")
    grid = np.linspace(high.min(), high.max(), GRID_POINTS)
    fast = best_seconds(partial(fitted.distribution, grid=grid), 7)

    regression, scale = fitted.regression, high[train].std()
    assert isinstance(regression, PaperRegression)
    z, noise = regression.points(low[:, None]), (scale * regression.noise_std) ** 2
    kernel = GPy.kern.RBF(3, (scale * regression.signal_std) ** 2, regression.length_scale)
    model = GPy.models.GPRegression(z[train], (high - low)[train, None], kernel, noise_var=noise)
    gaps, covariance = model.predict_noiseless(z[:SLOW_SAMPLES], full_cov=True)
    mean = low[:SLOW_SAMPLES] + gaps[:, 0]
    slow = best_seconds(partial(double_sum, mean, covariance, noise, grid), 2)
    scaled = slow * (FAST_SAMPLES / SLOW_SAMPLES) ** 2
    print(
        f"{sampler.__name__}: bands and statistics at N = {FAST_SAMPLES:,} take {fast:.3f} s. "
        f"The double sum takes {slow:.2f} s at N = {SLOW_SAMPLES:,}, or {scaled:.0f} s scaled by "
        f"N². Ratio: {scaled / fast:,.0f} (target: 1,000)."
    )


if __name__ == "__main__":
    with threadpool_limits(1):
        compare(toy)
        compare(diffusion)
