"""The diagnostics in plain words."""

from collections.abc import Iterator

import numpy as np
from scipy.special import bdtr, ndtri

from queens_lite.bmfmc.diagnostics import LOW_FIDELITY, OTHER, UNEXPLAINED
from queens_lite.bmfmc.inputs import standardise, uniform_scores
from queens_lite.bmfmc.records import Diagnostics
from queens_lite.statistics.estimates import Distribution

_FEW_RUNS = 20
_FEW_TAIL_SAMPLES = 5


def notes(found: Diagnostics) -> Iterator[str]:
    check, shares = found.leave_one_out, found.contributions
    if not shares:
        return
    yield (
        f"Predicted from the other runs, a high-fidelity run is typically off by {check.error:.2g} "
        f"standard deviations, and {check.coverage:.0%} of the runs lie within their intervals."
    )
    added = [
        name
        for name, share in shares.items()
        if share >= 0.01 and name not in (LOW_FIDELITY, OTHER, UNEXPLAINED)
    ][:5]
    parts = [f"The low-fidelity output explains {shares[LOW_FIDELITY]:.0%} of the variance"]
    parts += [f"{name} adds {shares[name]:.0%}" for name in added]
    rest = 1 - sum(shares[name] for name in (LOW_FIDELITY, UNEXPLAINED, *added))
    parts += [f"{OTHER} add {rest:.0%}"] if rest >= 0.005 else []
    yield f"{', '.join(parts)}, and {shares[UNEXPLAINED]:.0%} stays unexplained."
    width = found.width_shares["mean"]
    yield (
        f"More high-fidelity runs could remove {width.more_high:.0%} of the width of the "
        f"mean's interval, and more low-fidelity samples {width.more_low:.0%}."
    )


def warnings(found: Diagnostics, result: Distribution, credible_level: float) -> Iterator[str]:
    high = found.relation.train_high
    if not np.ptp(high):
        yield (
            f"All {len(high)} high-fidelity runs gave {high[0]:.6g}, so the output is taken to be "
            "constant. Check that the inputs reach the model; rare other values would go unseen."
        )
        return
    if len(high) < _FEW_RUNS:
        yield (
            f"{len(high)} high-fidelity runs are too few to check the fit. Use {_FEW_RUNS} or more."
        )
    if found.contributions.get(LOW_FIDELITY, 0) < 0.1:
        yield (
            "The low-fidelity model adds next to nothing: it explains "
            f"{found.contributions.get(LOW_FIDELITY, 0):.0%} of the variance, so the result rests "
            "on the high-fidelity runs and the inputs. Look for a closer low-fidelity model."
        )
    if symptom := _contradiction(found, credible_level):
        remedy = "Check the runs, and add more" + (
            " or use method: auto" * (found.method == "paper")
        )
        yield (
            f"The residuals contradict the regression: {symptom}. "
            f"The intervals may be too narrow. {remedy}."
        )
    tails = {f"{q:g} quantile": (e.estimate, q) for q, e in result.quantiles.items()}
    tails |= {f"threshold {t:g}": (t, e.estimate) for t, e in result.exceedance.items()}
    for name, (value, probability) in tails.items():
        rounding = 1e-5 * np.ptp(high)
        if not high.min() - rounding <= value <= high.max() + rounding:
            yield (
                f"The {name} lies beyond the training data ({high.min():.4g} to {high.max():.4g}), "
                "so its result is an extrapolation."
            )
        elif min(probability, 1 - probability) * found.num_samples < _FEW_TAIL_SAMPLES:
            yield (
                f"Fewer than {_FEW_TAIL_SAMPLES} samples lie beyond the {name}. Raise num_samples."
            )


def _contradiction(found: Diagnostics, credible_level: float) -> str | None:
    """Each test raises a false alarm on about one fit in two hundred."""
    check = found.leave_one_out
    size = len(check.observed)
    if check.error < 0.003:  # too small to matter
        return None
    inside = round(check.coverage * size)
    if bdtr(inside, size, credible_level) < 0.005:
        return f"only {inside} of {size} runs lie within their leave-one-out intervals"
    errors = check.observed - check.predicted
    margins = np.where(errors > 0, check.upper - check.predicted, check.predicted - check.lower)
    ratios = np.abs(errors) / np.maximum(margins, 1e-6 * np.ptp(check.observed))
    worst = int(np.argmax(ratios))
    if (
        credible_level >= 0.9
        and ratios[worst] > 3
        and abs(errors[worst]) > 0.1 * check.observed.std()
    ):
        return (
            f"the run that gave {check.observed[worst]:.4g} was predicted "
            f"as {check.predicted[worst]:.4g}, far outside its interval"
        )
    scattered = ratios > 0.01  # runs on a plateau are predicted exactly
    if scattered.sum() < 3:
        return None
    ratios, predicted = ratios[scattered], check.predicted[scattered]
    trend = standardise(uniform_scores(ratios)) @ standardise(uniform_scores(predicted))
    # A trend also arises where intervals are too wide at one end, which does no harm.
    worse_third = ratios[np.argsort(-trend * predicted)[: len(ratios) // 3]]
    too_narrow = np.mean(worse_third**2) * ndtri((1 + credible_level) / 2) ** 2 > 1
    if too_narrow and abs(trend) / len(ratios) ** 0.5 > 2.8:
        return f"their scatter {'grows' if trend > 0 else 'shrinks'} with the output"
    return None
