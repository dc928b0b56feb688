"""Draws of the `auto` regression's function, for one choice of hyper-parameters."""

import numpy as np

from queens_lite.bmfmc.auto.model import (
    NOISE_FLOOR,
    OFFSET_STD,
    AutoModel,
    Conditioned,
    Hyperparameters,
    kernels,
)
from queens_lite.bmfmc.regression import squared_distances
from queens_lite.common.arrays import Draws, FloatArray

NUM_PATHS = 8
_FREQUENCIES = 32  # per kernel


class Paths:
    """Posterior functions for one member: prior functions, corrected to fit the data.

    The prior functions are sums of random waves, so the cost is linear in the samples
    (Wilson et al., 2020). They come in pairs mirrored about the posterior mean.
    """

    def __init__(self, model: AutoModel, h: Hyperparameters, rng: np.random.Generator) -> None:
        def mirrored(rows: int) -> FloatArray:
            half = rng.standard_normal((rows, NUM_PATHS // 2))
            return np.hstack([half, -half])

        state = Conditioned(model, h)
        assert state.inverse is not None
        self._h, self._centres, self.warp = h, state.curved, state.warp
        frequencies = rng.standard_normal((state.curved.shape[1], 2 * _FREQUENCIES))
        frequencies[:, _FREQUENCIES:] /= np.sqrt(rng.chisquare(3, _FREQUENCIES) / 3)  # Matérn
        sizes = np.tile(np.repeat([h.smooth, h.rough], _FREQUENCIES), 2) / _FREQUENCIES**0.5
        waves = sizes[:, None] * mirrored(4 * _FREQUENCIES)
        pooled = h.pooled * model.features.pooled[model.train].astype(float)
        slopes, pooled_slopes = mirrored(state.linear.shape[1]), mirrored(pooled.shape[1])
        offset = OFFSET_STD * mirrored(1)
        phases = state.curved @ frequencies
        prior = state.signal_scale[:, None] * (np.hstack([np.cos(phases), np.sin(phases)]) @ waves)
        prior += state.linear @ slopes + pooled @ pooled_slopes + offset
        variance = (state.noise_variance + NOISE_FLOOR**2)[:, None]
        noise = np.sqrt(variance) * mirrored(len(variance))
        alpha = state.inverse @ (state.target[:, None] - prior - noise)

        scale = np.hypot(h.noise * np.exp(h.noise_trend * model.scatter), NOISE_FLOOR)
        self.residuals = (noise + variance * alpha) / scale[:, None]
        self._offset = (offset + OFFSET_STD**2 * alpha.sum(axis=0)).astype("f")
        self._slopes = (h.slopes[:, None] * (slopes + state.linear.T @ alpha)).astype("f")
        self._pooled = (h.pooled * (pooled_slopes + pooled.T @ alpha)).astype("f")
        self._frequencies, self._waves = frequencies.astype("f"), waves.astype("f")
        self._alpha = alpha * state.signal_scale[:, None]
        # Large weights cancel each other, which single precision cannot follow.
        if (h.smooth**2 + h.rough**2) * np.linalg.norm(self._alpha[:, 0]) < 1e3:
            self._alpha, self._centres = self._alpha.astype("f"), self._centres.astype("f")

    def at(self, linear: Draws, curved: Draws, pooled: Draws, scatter: Draws) -> Draws:
        h = self._h
        curved = curved * h.inverse_lengths.astype(self._centres.dtype)
        smooth, rough, _ = kernels(squared_distances(curved, self._centres), h)
        smooth += rough
        phases = curved.astype("f", copy=False) @ self._frequencies
        cosines, sines = np.split(self._waves, 2)
        values = smooth @ self._alpha + np.cos(phases) @ cosines + np.sin(phases) @ sines
        values *= np.exp(h.signal_trend * scatter)[:, None]
        return np.asarray(values + linear @ self._slopes + pooled @ self._pooled + self._offset).T
