"""How far to trust a field's fit, in numbers and in sentences."""

from collections.abc import Sequence

import numpy as np

from queens_lite.bmfmc.fields.records import FieldDiagnostics, HeldOutFields, LowCurves
from queens_lite.bmfmc.fields.surrogate import Surrogate
from queens_lite.common.arrays import FloatArray, thinned
from queens_lite.statistics.fields import chunks, pointwise_estimates

_SHOWN_POINTS = 2000
_SHOWN_MODES = 30
_LOW_SAMPLES = 4000
_POOR_ERROR = 0.5
_NOTICEABLE_ERROR = 0.15
_OUTLIER = 5  # times the median error
_POOR_SPAN = 0.02


def diagnose(
    surrogate: Surrogate,
    quantiles: Sequence[float],
    credible_level: float,
    fitting: float,
    sampling: float,
) -> FieldDiagnostics:
    """`fitting` and `sampling` are the typical widths that each gives the intervals."""
    runs = surrogate.regression.runs
    held_out = _held_out(surrogate, credible_level)
    variances, axes = np.linalg.eigh(runs @ runs.T)
    variances = np.maximum(variances, 0)
    beyond = _beyond_modes(variances, axes)
    total = float(np.hypot(fitting, sampling))
    notes, warnings = _sentences(surrogate, held_out, beyond)
    return FieldDiagnostics(
        num_samples=surrogate.population,
        num_train=len(runs),
        low=_low_curves(surrogate, quantiles),
        leave_one_out=held_out,
        low_modes=surrogate.features.paired.explained_variance[:_SHOWN_MODES],
        high_modes=(np.cumsum(variances[:0:-1]) / (variances.sum() or 1))[:_SHOWN_MODES],
        beyond_modes=beyond,
        more_high=1 - sampling / total if 0 < total < np.inf else 0.0,
        more_low=1 - fitting / total if total else 0.0,
        notes=notes,
        warnings=warnings,
    )


def _low_curves(surrogate: Surrogate, quantiles: Sequence[float]) -> LowCurves | None:
    """From LF's modes, since the fit does not keep the field itself."""
    features, size = surrogate.features, surrogate.population
    modes = features.paired
    if len(modes.mean) == 1:
        return None
    scores = features.values[:size][thinned(size, _LOW_SAMPLES)][:, features.paired_columns]
    parts = [
        pointwise_estimates(np.sort(modes.shapes[:, points].T @ scores.T), quantiles)
        for points in chunks(len(modes.mean), len(scores))
    ]
    mean, std, *curves = np.hstack(parts)
    return LowCurves(
        modes.mean + mean, std, {q: modes.mean + c for q, c in zip(quantiles, curves, strict=True)}
    )


def _held_out(surrogate: Surrogate, credible_level: float) -> HeldOutFields:
    regression, errors = surrogate.regression, surrogate.errors
    points = np.arange(len(regression.mean))[thinned(len(regression.mean), _SHOWN_POINTS)]
    runs = regression.runs[:, points]
    observed = surrogate.output(runs.copy(), 0, points)
    centre = runs - errors.held_out(points)
    reach = np.outer(
        errors.held_out_scale, (surrogate.margins(credible_level) * errors.std)[points]
    )
    inside = (np.abs(runs - centre) <= reach)[:, np.any(runs != 0, axis=0)]
    lower, upper = (surrogate.output(centre + side * reach, 0, points) for side in (-1, 1))
    predicted = surrogate.output(centre, errors.held_out_scale[:, None], points).clip(lower, upper)
    spread = np.sum(np.var(observed - observed[0], axis=0, ddof=1)) ** 0.5
    by_run = np.linalg.norm(observed - predicted, axis=1) / (spread or 1)
    shown = np.argsort(by_run)[[0, len(runs) // 2, -1]]
    return HeldOutFields(
        errors=by_run,
        error=float(np.mean(by_run**2) ** 0.5),
        coverage=float(inside.mean()) if inside.size else 1.0,
        samples=tuple(surrogate.train[shown].tolist()),
        points=points.astype(float),
        observed=observed[shown],
        predicted=predicted[shown],
        lower=lower[shown],
        upper=upper[shown],
    )


def _beyond_modes(variances: FloatArray, axes: FloatArray) -> float:
    """A run's squared distance from the plane through the others is 1 / (Gram⁻¹)ᵢᵢ."""
    if not variances.any():
        return 0.0
    size = len(variances)
    inverse = (axes / (variances + 1e-10 * variances[-1])) @ axes.T
    inverse -= inverse.mean(axis=0)
    inverse -= inverse.mean(axis=1, keepdims=True)
    return min(float(np.mean(1 / inverse.diagonal()) / (variances.sum() / (size - 1))), 1.0)


def _sentences(
    surrogate: Surrogate, held_out: HeldOutFields, beyond: float
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    runs = surrogate.regression.runs
    notes, warnings = [], []
    fixed = int(np.sum(np.all(runs == 0, axis=0)))
    if fixed == runs.shape[1]:
        warnings.append(
            f"All {len(runs)} high-fidelity runs gave the same field, so it is reported as fixed. "
            "Check that the inputs reach the simulator."
        )
    elif fixed:
        notes.append(
            f"{fixed:,} of the {runs.shape[1]:,} points had the same value in every high-fidelity "
            "run, and are reported as fixed."
        )
    if (root := surrogate.regression.warp.root) > 1:
        name = "square" if root == 2 else "fourth"
        notes.append(f"The field is skewed, so the fit works on its {name} root.")
    if surrogate.regression.matched_weight > 0.25:
        notes.append(
            "The fit also predicts each point from the low-fidelity points that correlate best "
            "with it."
        )
    if held_out.error > _POOR_ERROR:
        warnings.append(
            f"A run that is left out of the fit is predicted with an error of {held_out.error:.0%} "
            "of the field's standard deviation. That part is kept as scatter, so the bands have "
            "about the right width, but single predicted fields are rough guesses. More "
            "high-fidelity runs, or a closer low-fidelity model, would help."
        )
    elif held_out.error > _NOTICEABLE_ERROR / 3 and surrogate.sharpening is not None:
        warnings.append(
            "At many points the runs rest on one value, as they do beside a "
            "moving front or a narrow peak. Modes hold such a field poorly, so predicted fields "
            "and quantile curves are less sharp than the true ones, and the intervals are wide. "
            "The position of the front, as a scalar output, would be estimated more sharply."
        )
    elif held_out.error > _NOTICEABLE_ERROR and beyond > _POOR_SPAN:
        warnings.append(
            f"The modes of {len(runs)} high-fidelity runs miss {beyond:.0%} of the field's "
            "variance, as is usual for a moving front, a shifting phase or a rough field. What the "
            "low-fidelity field cannot supply of it is kept as scatter. The bands allow for that, "
            "but single predicted fields, and their peaks, are less sure."
        )
    if (worst := held_out.errors.max()) > max(2, _OUTLIER * np.median(held_out.errors)):
        warnings.append(
            f"One high-fidelity run lies {worst:.1f} standard deviations from what the others "
            "predict, and widens the bands. The leave-one-out figure shows it as the worst. It "
            "may be an extreme sample, but check that it converged."
        )
    return tuple(notes), tuple(warnings)
