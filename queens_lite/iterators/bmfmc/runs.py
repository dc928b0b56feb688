"""From the runs of a BMFMC study to the data that its fits learn from."""

import math
from collections import Counter
from dataclasses import replace
from functools import cached_property

import numpy as np

from queens_lite.bmfmc.interface import MIN_TRAIN
from queens_lite.bmfmc.joint import Level, Target, Training
from queens_lite.common.errors import StudyFailed
from queens_lite.common.inputs import Inputs
from queens_lite.common.text import counted, listed, suggestion
from queens_lite.iterators.bmfmc.cheap import CheapModels
from queens_lite.iterators.bmfmc.existing import Existing, coverage_warning, existing_runs
from queens_lite.iterators.bmfmc.options import BmfmcOptions
from queens_lite.iterators.bmfmc.plan import TrainingPlan, TrainingRuns
from queens_lite.iterators.context import FullContext
from queens_lite.iterators.focus import picked_keys
from queens_lite.iterators.quantities import Arrays, Points

_FURTHER_SAMPLES = 2**14, 2**15, 2**16, 2**17
_FURTHER_VALUES = 20_000_000
_MOST_SOBOL_DIMENSIONS = 200
_LEAST_SUCCESS = 0.98


class Runs:
    def __init__(self, study: FullContext, options: BmfmcOptions, inputs: Inputs) -> None:
        self._study, self._options = study, options
        self.cheap = CheapModels(study, options)
        self._earlier: tuple[Points, Arrays] | None = None
        self.use(inputs)
        if options.existing:
            model, planned = options.high_fidelity, self.samples.inputs[self._plan.taken()].keys()
            own = {key.hex() for key in planned} | {*picked_keys(study, options.focus, model)}
            self._earlier = existing_runs(study, options.existing, model, own, self.cheap.run)
            self.use(inputs)

    def use(self, inputs: Inputs) -> None:
        """Runs the cheap models on these samples, which begin with any earlier ones."""
        self.samples = self.cheap.on_samples(inputs)
        self._is_whole = len(self.samples) >= _LEAST_SUCCESS * len(inputs)
        self.existing = Existing.among(self.samples, *(self._earlier or (self.samples[:0], {})))
        pool, given = self.existing.pool, self.existing.rows.tolist()
        self._plan = TrainingPlan(
            self._study, self._options, self.cheap, pool, len(self.samples), given
        )
        self._settings = self._options.settings(self._study.seed)
        if isinstance(self._options.features, list):
            self._settings = replace(
                self._settings, features=self.cheap.input_features(self._plan.reduced)
            )

    def training(
        self,
        num_train: int,
        focused: Points | None = None,
        *,
        kept: int = 0,
        most_runs: float = math.inf,
    ) -> Training:
        """With `num_train` HF runs, the existing ones included, and with runs at `focused` too.

        Beyond that, up to `kept` runs that the plan has paid for stay in use.
        """
        options, pool, high = self._options, self.existing.pool, self._options.high_fidelity
        own = max(num_train - len(self.existing.rows), min(len(self._plan), kept))
        chain = self._plan.run(options.chain | {high: own}, most_runs)
        parts = [chain.pop(high), TrainingRuns(self.existing.rows, self.existing.outputs)]
        self._rows = np.concatenate([part.rows for part in parts])
        if focused is not None and len(focused):
            runs = self._study.model(high).evaluate(focused.inputs)
            rows = len(pool) + np.flatnonzero(runs.succeeded)
            parts.append(
                TrainingRuns(rows, {n: v[runs.succeeded] for n, v in runs.outputs.items()})
            )
            pool = pool.joined(focused)
        parts = [part for part in parts if len(part.rows)]
        known = self._output_names(parts)
        targets = {}
        for output, low_output in self._pairs(known).items():
            levels = [self._chain_level(*item, output, low_output) for item in chain.items()]
            levels.append(self._level(output, [part for part in parts if output in part.outputs]))
            targets[output] = Target(*self.cheap.predictors(low_output, pool, levels[0]), levels)
        self.pool = pool
        further = self.further.numeric() if self._emulates(targets) else None
        return Training(
            pool.inputs.numeric(), pool.outputs, len(self.samples), targets, self._settings, further
        )

    def _output_names(self, parts: list[TrainingRuns]) -> list[str]:
        """Those of the HF runs, less any that an `existing` table leaves with too few runs."""
        study, options = self._study, self._options
        counts: Counter[str] = Counter()
        for part in parts:
            counts.update(dict.fromkeys(part.outputs, len(part.rows)))
        if not len(self.existing.rows):
            return list(counts)
        given, own = self.existing.outputs, study.model(options.high_fidelity).ledger.outputs
        if own and not given.keys() & own.keys():
            raise study.refusal(
                "existing",
                f"the table gives {listed(given)}, and model '{options.high_fidelity}' "
                f"{listed(own)}. Write `outputs: {{{next(iter(own))}: COLUMN}}` for the table.",
            )
        for name in options.outputs or list(counts):
            if name not in given and counts[name] < MIN_TRAIN:
                problem = (
                    f"The existing runs lack the output '{name}', and too few others give it. "
                    "Add its column to `existing.outputs`, or raise num_train."
                )
                if options.outputs:
                    raise study.refusal("outputs", problem)
                study.warn(problem)
                del counts[name]
        return list(counts)

    def _level(self, output: str, parts: list[TrainingRuns]) -> Level:
        rows = np.concatenate([part.rows for part in parts])
        if len(rows) < MIN_TRAIN:
            raise StudyFailed(f"Only {len(rows)} high-fidelity runs gave '{output}': too few.")
        if len({part.outputs[output].shape[1:] for part in parts}) > 1:
            given = self.existing.outputs[output][0].size
            own = max({part.outputs[output][0].size for part in parts} - {given}, default=given)
            raise self._study.refusal(
                "existing",
                f"'{output}' has {counted(given, 'column')} in the table, and "
                f"{counted(own, 'value')} in the model's runs. A field needs a column for each "
                "point, named by a pattern such as u_*.",
            )
        return Level(rows, np.concatenate([part.outputs[output] for part in parts]))

    def _chain_level(self, model: str, runs: TrainingRuns, output: str, low_output: str) -> Level:
        name = output if output in runs.outputs else low_output
        if name not in runs.outputs:
            remedy = suggestion(output, runs.outputs)
            raise self._study.refusal(
                "chain", f"model '{model}' has no output '{output}'. {remedy}"
            )
        if runs.outputs[name].ndim > 1:
            raise self._study.refusal(
                "chain", f"'{name}' is a field, and a chain takes numbers. List those in `outputs`."
            )
        return Level(runs.rows, runs.outputs[name])

    def _pairs(self, known: list[str]) -> dict[str, str]:
        """The HF outputs to report, each with the LF output that predicts it."""
        options, study, low = self._options, self._study, self.cheap.output_names
        if not known:
            raise StudyFailed(f"No run of '{options.high_fidelity}' succeeded.")
        if options.outputs:
            for name in options.outputs.keys() - set(known):
                message = f"model '{options.high_fidelity}' has no output '{name}'."
                raise study.refusal("outputs", f"{message} {suggestion(name, known)}")
            return options.outputs
        if len(known) == len(low) == 1:
            return {known[0]: low[0]}
        pairs = {name: name for name in known if name in low}
        if not pairs:
            raise study.refusal(
                "outputs",
                f"the models share no output name. Pair them, as in `outputs: {{{known[0]}: "
                f"{low[0]}}}`. Finished runs are kept.",
            )
        if skipped := [name for name in known if name not in pairs]:
            study.warn(
                f"No low-fidelity output is named {', '.join(skipped)}, so there is no result for "
                "it. Pair it with one under `outputs`."
            )
        return pairs

    def _emulates(self, targets: dict[str, Target]) -> bool:
        """Not where LF often fails, since no emulator knows what it would have given there."""
        options, has_numbers = self._options, not all(t.is_field for t in targets.values())
        is_wanted = options.emulate and options.method == "auto" and has_numbers
        can_draw = bool(self._study.definition.space.random) and self._is_whole
        return is_wanted and can_draw and 1.5 * len(self.samples) <= self._further_count

    @property
    def _further_count(self) -> int:
        enough = (count for count in _FURTHER_SAMPLES if count >= 1.5 * len(self.samples))
        return min(next(enough, 0), _FURTHER_VALUES // max(1, self.samples.inputs.values.shape[1]))

    @cached_property
    def further(self) -> Inputs:
        space, count = self._study.definition.space, self._further_count
        is_small = sum(space.dimensions.values()) <= _MOST_SOBOL_DIMENSIONS
        values = space.draw(count, "sobol" if is_small else "latin_hypercube", self._study.seed + 2)
        return Inputs(space.layout, values, np.arange(count))

    def warnings(self) -> list[str]:
        """About the latest `training`."""
        every = replace(self.existing, rows=self._rows)
        gaps = list(every.gaps(len(self.samples))) if len(self.existing.rows) else []
        found = [
            coverage_warning(gaps, len(self._rows)) if gaps else None,
            self._plan.failure_warning(),
        ]
        return [warning for warning in found if warning]
