"""`budget`: spending core-hours on whichever model narrows the intervals most."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from queens_lite.bmfmc import fields
from queens_lite.bmfmc.diagnostics import LOW_FIDELITY
from queens_lite.bmfmc.interface import MAX_TRAIN
from queens_lite.bmfmc.joint import Level, Target, Training
from queens_lite.bmfmc.records import Posterior
from queens_lite.common.digests import digest
from queens_lite.common.limits import MAX_OUTPUT_VALUES, MAX_SAMPLE_VALUES
from queens_lite.iterators.bmfmc.analysis import Analysis
from queens_lite.iterators.bmfmc.existing import ExistingFile
from queens_lite.iterators.bmfmc.options import BmfmcOptions
from queens_lite.iterators.bmfmc.runs import Runs
from queens_lite.iterators.context import FullContext

LEAST_SAMPLES = 10
_LEAST_TRAIN = 5
_PILOT_TRAIN = 20
_PILOT_SAMPLES = 1000
_MOST_SAMPLES = 100_000
"""A model that costs next to nothing would else get millions, and each step minutes of fitting."""
_GROWTH = 1.8
_LEFT_OVER = 0.02
# How fast an interval's squared width falls with the runs of each model.
_HIGH_RATE, _LOW_RATE = 1.7, 1.0
_WORTHLESS = 0.9
_LEAST_EXPECTED = 100
"""Of a cheap model's runs, as a share of which its first failures count."""


@dataclass(frozen=True)
class _Price:
    """Core-seconds per run: as expected, and a bound for the mean of the next runs."""

    mean: float
    bound: float


class Budget:
    """Each step's sizes are stored before its runs start, so a study resumes where it was."""

    def __init__(self, study: FullContext, options: BmfmcOptions, other_runs: int) -> None:
        """`other_runs` of the cheap models are still to come, and must be left room for."""
        assert options.budget
        self._study, self._options, self._other_runs = study, options, other_runs
        self._total = 3600 * options.budget
        definition = study.definition
        models = [(study.model(n).history.lineage, definition.models[n].cost) for n in self._models]
        setting = [definition.space.fingerprint(), study.seed, options.sampling, models]
        self._note = f"budget/{digest(setting)}"
        columns = max(1, len(definition.layout.column_names))
        self._most_samples = min(_MOST_SAMPLES, MAX_SAMPLE_VALUES // columns)
        if definition.samples:
            self._most_samples = len(definition.samples.content[1])
        self._paid_before = 0.0

    @property
    def _models(self) -> list[str]:
        return [self._options.high_fidelity, *self._options.sampled_models]

    def spend(self) -> tuple[Runs, Training]:
        study, steps = self._study, self._study.recall(self._note) or []
        self._learn_prices()
        # A step records what the study would have cost after it, in case the budget is lowered.
        steps = [step for step in steps if step["cost"] <= self._total]
        step = steps[-1] if steps else self._pilot()
        runs = None
        while True:
            if step not in steps:
                study.remember(self._note, steps := [*steps, step])
            inputs = study.sample(step["samples"], self._options.sampling, keep_earlier=True)
            if runs is None:
                before = self._cost_of(self._options.high_fidelity)
                runs = Runs(study, self._options, inputs)
                self._paid_before = self._cost_of(self._options.high_fidelity) - before
            else:
                runs.use(inputs)
            points = max(values[0].size for values in runs.samples.outputs.values())
            most = min(self._most_samples, MAX_OUTPUT_VALUES // points)
            self._most_samples, given = max(most, step["samples"]), len(runs.existing.rows)
            training = runs.training(given + step["train"], most_runs=step["most_runs"])
            if self._other_runs > step["reserved"] and (left := self._left()) < 0:
                raise study.refusal(
                    "sensitivity",
                    f"its runs take {-left / 3600:.3g} core-hours more than the budget has left. "
                    "Raise `budget` by that much.",
                )
            if self._left() < _LEFT_OVER * self._total or not self._can_grow(step, given):
                return runs, training
            posteriors = Analysis(study, _with_scalars(training), runs).posteriors()
            if len(steps) == 1 and (warning := self._worth_warning(posteriors)):
                study.notify(f"Warning: {warning}")
            if (step := self._next(step, given, posteriors.values())) is None:
                return runs, training
            study.notify(
                f"{self.spent() / 3600:.3g} of {self._total / 3600:g} core-hours are spent. "
                f"Going on to {step['samples']:,} low-fidelity and {step['train']} "
                "high-fidelity runs."
            )

    def _learn_prices(self) -> None:
        """From the first runs of each model whose `cost` is not given. They are used later."""
        study = self._study
        inputs = study.sample(LEAST_SAMPLES, self._options.sampling, keep_earlier=True)
        for name in reversed(self._models):
            model, is_high = study.model(name), name == self._options.high_fidelity
            model.expected_runs = _PILOT_TRAIN if is_high else _LEAST_EXPECTED
            if model.definition.cost is not None:
                continue
            # A failed run can end at once, so it tells nothing of the price.
            for count in range(1 if is_high else 3, len(inputs) + 1):
                if model.evaluate(inputs[:count]).succeeded.any():
                    break
            study.remember(f"tried/{name}", [count - 1, inputs[[count - 1]].keys()[0].hex()])
            if not len(model.ledger.known_seconds()):
                raise study.refusal(
                    "budget", f"the cost of '{name}' is unknown. Give models.{name}.cost."
                )

    def _price(self, names: list[str]) -> _Price:
        mean = bound = 0.0
        for model in map(self._study.model, names):
            if (cost := model.definition.cost) is not None:
                mean, bound = mean + cost, bound + cost
                continue
            seen = (costs := model.core_seconds())[~np.isnan(costs)]
            whole = model.ledger.known_seconds() * math.prod(model.definition.driver.resources())
            seen = max(seen, whole, key=np.mean)
            mean += float(seen.mean())
            bound += float(seen.mean() * (1.05 + 0.5 / len(seen)) + 2 * seen.std())
        return _Price(max(mean, 1e-9), max(bound, 1e-9))

    def _prices(self) -> tuple[_Price, _Price]:
        return self._price(self._options.sampled_models), self._price([self._options.high_fidelity])

    def _cost_of(self, name: str) -> float:
        costs = self._study.model(name).core_seconds()
        return float(np.nanmean(costs) * len(costs)) if len(costs) else 0.0

    def spent(self) -> float:
        return sum(map(self._cost_of, self._models)) - self._paid_before

    def _left(self) -> float:
        return self._total - self.spent() - self._other_runs * self._prices()[0].bound

    def _pilot(self) -> dict[str, int]:
        (low, high), free = self._prices(), self._left() + self.spent()
        train = int(np.clip(0.35 * free / high.bound, _LEAST_TRAIN, _PILOT_TRAIN))
        samples = int(
            np.clip(0.12 * free / low.bound, max(LEAST_SAMPLES, 2 * train), _PILOT_SAMPLES)
        )
        samples = min(samples, self._most_samples)
        train, (reached, done) = min(train, samples), self._paid_for()
        if reached * low.bound + done * high.bound > free:
            reached = done = 0
        given = self._num_existing(done)
        train = max(0, train - given)
        # What an earlier study in this folder has paid for is all used, and counts as spent.
        for sizes in [(max(samples, reached), max(train, done)), (reached, done), (samples, train)]:
            needed = (sizes[0] + given) * low.bound + sizes[1] * high.bound
            if needed <= free and sizes[0] >= LEAST_SAMPLES and sizes[1] + given >= _LEAST_TRAIN:
                samples, train = sizes
                break
        else:
            raise self._study.refusal(
                "budget",
                f"the smallest study takes about {(needed + self._total - free) / 3600:.3g} "
                f"core-hours, with {train} high-fidelity and {samples + self._other_runs:,} "
                "low-fidelity runs. Raise it. Finished runs are kept.",
            )
        return self._step(samples, train, needed, 0, free - needed)

    def _paid_for(self) -> tuple[int, int]:
        """How far among the samples the stored runs reach, and how many of them are HF runs."""
        rows = [
            self._study.samples_with_runs(name, self._options.sampling, None)
            for name in self._models
        ]
        reached = int(np.concatenate(rows).max(initial=-1)) + 1
        return reached, min(len(rows[0]), MAX_TRAIN)

    def _num_existing(self, own: int) -> int:
        if isinstance(existing := self._options.existing, ExistingFile):
            return len(existing.runs(self._study)[0])
        model = self._study.model(self._options.high_fidelity)
        return min(len(model.stored_inputs()) - own, MAX_TRAIN) if existing else 0

    def _step(
        self, samples: int, train: int, cost: float, lost: int, spare: float
    ) -> dict[str, int]:
        """Failed runs may be replaced with what the step leaves of the budget."""
        most_runs = train + lost + min(MAX_TRAIN, int(max(spare, 0) / self._prices()[1].bound))
        return {
            "samples": samples,
            "train": train,
            "most_runs": most_runs,
            "cost": math.floor(cost),
            "reserved": self._other_runs,
        }

    def _can_grow(self, step: dict[str, int], given: int) -> bool:
        (low, high), left = self._prices(), self._left()
        more_low = step["samples"] < self._most_samples and left >= low.bound
        return more_low or (
            step["train"] + given < min(MAX_TRAIN, step["samples"]) and left >= high.bound
        )

    def _next(
        self, step: dict[str, int], given: int, posteriors: Iterable[Posterior]
    ) -> dict[str, int] | None:
        (low, high), left, spent = self._prices(), self._left(), self.spent()
        amount = max((_GROWTH - 1) * spent, high.bound, 0.1 * self._total)
        is_exact = low.mean == low.bound and high.mean == high.bound
        if amount > 0.6 * left:  # Measured costs can rise, so they leave a reserve until late.
            amount = left if is_exact or left < 0.15 * self._total else 0.7 * left
        amount = min(left, max(amount, high.bound))
        samples, train = step["samples"], step["train"] + given
        more_high = np.arange(min(int(amount / high.bound), MAX_TRAIN - train) + 1)
        more_low = np.minimum(
            (amount - more_high * high.bound) // low.bound, self._most_samples - samples
        )
        from_high, from_low = _shares(posteriors)
        variances = from_high * (1 + more_high / train) ** -_HIGH_RATE
        variances += from_low * (1 + more_low / samples) ** -_LOW_RATE
        best = int(np.argmin(np.where(train + more_high <= samples + more_low, variances, np.inf)))
        if not (cost := more_high[best] * high.bound + more_low[best] * low.bound):
            return None
        lost = self._study.model(self._options.high_fidelity).ledger.num_failed
        return self._step(
            samples + int(more_low[best]), step["train"] + best, spent + cost, lost, left - cost
        )

    def conclude(self, posteriors: dict[str, Posterior]) -> str:
        """Adds its warnings, and returns a note."""
        spent, total = self.spent() / 3600, self._total / 3600
        if warning := self._worth_warning(posteriors):
            self._study.warn(warning)
        if spent > total * (1 + 1e-9):
            self._study.warn(
                f"The runs took {spent:.3g} core-hours, past the budget, since they cost more than "
                "earlier ones or than they did at the last invocation."
            )
        return f"The study spent {spent:.3g} of its {total:g} core-hours."

    def _worth_warning(self, posteriors: dict[str, Posterior]) -> str | None:
        """By the variance of the best control variate at equal cost (Peherstorfer et al., 2016)."""
        (low, high), shares = (
            self._prices(),
            [p.diagnostics.contributions.get(LOW_FIDELITY, 0.0) for p in posteriors.values()],
        )
        explained, ratio = min(1.0, max(shares, default=1.0)), low.mean / high.mean
        if (math.sqrt(1 - explained) + math.sqrt(explained * ratio)) ** 2 < _WORTHLESS:
            return None
        return (
            f"The low-fidelity model is not worth its cost: it takes {100 * ratio:.2g} % of a "
            f"high-fidelity run, and explains {explained:.0%} of the variance. Look for a "
            "cheaper or a closer one, or use `monte_carlo` on the high-fidelity model."
        )


def _shares(posteriors: Iterable[Posterior]) -> tuple[float, float]:
    """Of the intervals' squared widths, what comes from few HF runs and from few LF runs."""
    shares = [
        (1 - (1 - share.more_high) ** 2, 1 - (1 - share.more_low) ** 2)
        for posterior in posteriors
        for share in posterior.diagnostics.width_shares.values()
    ]
    from_high, from_low = np.mean(shares, axis=0) + 1e-3
    return float(from_high), float(from_low)


def _with_scalars(training: Training) -> Training:
    """A field steers the budget by its first mode."""
    low, targets = dict(training.low), dict(training.targets)
    for name, target in training.targets.items():
        if target.is_field:
            runs, key = target.levels[-1], f"{target.low[0]} mode 1"
            paired = low[target.low[0]]
            low[key] = paired if paired.ndim == 1 else fields.leading_scores(paired)[:, 0]
            targets[name] = Target(
                [key], [], [Level(runs.rows, fields.leading_scores(runs.values)[:, 0])]
            )
    return replace(training, low=low, targets=targets)
