"""Derived outputs, events and sensitivity indices, for Monte Carlo and BMFMC alike."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from queens_lite.common.arrays import FloatArray
from queens_lite.iterators.context import FullContext
from queens_lite.iterators.focus import Focus
from queens_lite.iterators.indices import PickFreeze, dependence_note, indices_of
from queens_lite.iterators.quantities import Outputs, Points
from queens_lite.statistics import draws as from_draws
from queens_lite.statistics import evenness
from queens_lite.statistics.answers import Answers
from queens_lite.statistics.estimates import Distribution, WidthShare
from queens_lite.system import activity

_DRAWS = 256
_FEW_HITS = 5


def answer(
    known: Answers,
    outputs: Outputs,
    samples: Points,
    design: PickFreeze | None,
    focus: Focus | None,
) -> tuple[dict[str, Distribution], Answers]:
    """The derived outputs' distributions, and `known` with all that follows from joint draws."""
    study, questions = outputs.study, outputs.study.definition.questions
    level, rng = study.statistics.credible_level, np.random.default_rng([study.seed, 4])
    derived, events, warnings = {}, {}, list(known.warnings)
    predictions, sensitivity = dict(known.predictions), dict(known.sensitivity)
    for name in questions.all:
        with activity.step(f"Computing {name}"):
            draws = outputs.values(
                [name], samples, outputs.affordable_draws([name], samples, _DRAWS)
            )[name]
        if name in questions.derived:
            predictions[name] = from_draws.per_sample(
                np.where(np.isfinite(draws), draws, np.nan), level
            )
        if focus and name == focus.event:
            events[name], doubts = focus.conclude(outputs)
            warnings += doubts
            continue
        draws = _defined(name, draws, study, rng, warnings)
        draws = outputs.over_population(name, samples, draws)[1]
        if name in questions.derived:
            found = from_draws.distribution(draws, study.seed, **study.statistics.arguments(name))
            is_as_run = draws.shape == (1, len(samples))
            derived[name] = (
                with_even_sampling(found, draws[0], study, samples, {}) if is_as_run else found
            )
            warnings += _few_beyond(name, draws, study)
            if known.is_sample:
                sensitivity[name] = indices_of(name, outputs, samples, design)
        else:
            events[name] = from_draws.probability(draws == 1, level, rng)
            if known.is_sample and events[name].estimate * draws.shape[1] < _FEW_HITS:
                remedy = f"To spend the runs on it, add `focus: {name}` to the iterator."
                warnings.append(
                    f"{name}: Fewer than {_FEW_HITS} of the {draws.shape[1]:,} samples lie in this "
                    f"event. {remedy if study.definition.space.random else 'Use more samples.'}"
                )
    for name, values in predictions.items() if known.is_sample else ():
        if warning := from_draws.heavy_tail(values[0][np.isfinite(values[0])]):
            warnings.append(f"{name}: {warning}")
    sensitivity = {name: indices for name, indices in sensitivity.items() if indices}
    note = dependence_note(study, samples) if sensitivity else None
    return derived, replace(
        known,
        events=events,
        sensitivity=sensitivity,
        predictions=predictions,
        samples=samples.inputs.samples,
        notes=[*known.notes, *filter(None, [note])],
        warnings=warnings,
    )


def _few_beyond(name: str, draws: FloatArray, study: FullContext) -> list[str]:
    """The intervals of plain Monte Carlo allow for an empty tail, and those from draws do not."""
    return [
        f"{name}: Fewer than {_FEW_HITS} samples lie beyond the {level:g} quantile, so its "
        "interval may be too narrow. Raise num_samples."
        for level in study.statistics.quantiles
        if len(draws) > 1 and min(level, 1 - level) * draws.shape[1] < _FEW_HITS
    ]


def _defined(
    name: str, draws: FloatArray, study: FullContext, rng: np.random.Generator, warnings: list[str]
) -> FloatArray:
    """Without the values at which the expression has none, as with the root of a negative."""
    if (finite := np.isfinite(draws)).all():
        return draws
    if not finite.any():
        problem = study.definition.questions.problem(name, "it is a finite number at no sample.")
        raise study.definition.document.error([problem])
    warnings.append(
        f"{name}: The expression is no finite number at {100 * (1 - finite.mean()):.2g} % of the "
        "samples. Its results describe only the others."
    )
    if len(draws) == 1:
        return draws[:, finite[0]]
    draws[~finite] = rng.choice(draws[finite], (~finite).sum())
    return draws


def with_even_sampling(
    found: Distribution,
    values: FloatArray,
    study: FullContext,
    samples: Points,
    shares: Mapping[str, WidthShare],
) -> Distribution:
    """With the narrower intervals of Sobol points or a Latin hypercube, if none of them failed."""
    if study.evenness == "random" or samples.inputs.samples[-1] != len(samples) - 1:
        return found
    space = study.definition.space
    tied = space.correlation.parameters if space.correlation else []
    own = [name for name, p in space.random.items() if p.is_scalar and name not in tied]
    columns = {name: samples.inputs.values[:, space.layout.columns[name].start] for name in own}
    gain = evenness.sobol_gain if study.evenness == "sobol" else evenness.hypercube_gain(columns)
    return evenness.narrowed(found, values, gain, shares)
