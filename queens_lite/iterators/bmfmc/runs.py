"""The runs behind a BMFMC study: cheap ones on every sample, and a lasting plan for the others."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from queens_lite import bmfmc
from queens_lite.bmfmc.inputs import standardise
from queens_lite.bmfmc.interface import MIN_TRAIN, default_explained_variance
from queens_lite.common.arrays import FloatArray, IndexArray
from queens_lite.common.errors import StudyFailed
from queens_lite.common.inputs import Inputs
from queens_lite.common.text import suggestion
from queens_lite.iterators.bmfmc.options import BmfmcOptions
from queens_lite.plugins.iterator import StudyContext


class LowFidelityRuns:
    """The samples on which every cheap model succeeded, and what the regression may see of them."""

    def __init__(self, study: StudyContext, options: BmfmcOptions, inputs: Inputs) -> None:
        runs = {name: study.model(name).evaluate(inputs) for name in options.sampled_models}
        good = np.all([result.succeeded for result in runs.values()], axis=0)
        if good.sum() < MIN_TRAIN:
            raise StudyFailed(f"Only {good.sum()} low-fidelity samples succeeded. That is too few.")
        self.inputs = inputs if good.all() else inputs[good]
        self.seconds = {name: result.seconds for name, result in runs.items()}
        self._columns = {
            (model, name): values[good]
            for model, result in runs.items()
            for name, values in result.outputs.items()
        }
        self.output_names = list(dict.fromkeys(name for _, name in self._columns))
        self.reduced = bmfmc.reduce_inputs(
            _numeric(self.inputs),
            explained_variance=options.explained_variance
            or default_explained_variance(options.method),
            order=options.field_order,
        )
        self._wanted = list((options.outputs or {}).values())
        for name in set(self._wanted) - set(self.output_names):
            remedy = suggestion(name, self.output_names)
            raise study.refusal(
                "outputs", f"no low-fidelity model has an output '{name}'. {remedy}"
            )
        self.input_features: int | list[str] | None = options.features
        self._extras: list[str] = []
        if isinstance(options.features, list):
            self._split_features(study, options.features)

    def _split_features(self, study: StudyContext, names: list[str]) -> None:
        variables = [variable.name for variable in self.inputs.layout.variables]
        known = [*variables, *self.reduced.names, *self.output_names]
        for name in set(names) - set(known):
            message = f"'{name}' is no input and no low-fidelity output. {suggestion(name, known)}"
            raise study.refusal("features", message)
        self._extras = [name for name in names if name in self.output_names]
        self.input_features = [
            column
            for column, source in zip(self.reduced.names, self.reduced.sources, strict=True)
            if {column, source, source.partition(" = ")[0]} & set(names)
        ]

    def guides(self) -> dict[str, FloatArray]:
        """The outputs that the training design must serve."""
        main = [name for name in self.output_names if name not in self._extras]
        return self._named(self._wanted or main or self.output_names)

    def predictors(self, output: str, rows: IndexArray, high: FloatArray) -> dict[str, FloatArray]:
        """This output of every cheap model, the closest to HF first, and the named extras."""
        columns = self._named([output])
        match = {k: abs(standardise(v[rows]) @ standardise(high)) for k, v in columns.items()}
        ordered = {key: columns[key] for key in sorted(columns, key=lambda key: -match[key])}
        return ordered | self._named(self._extras)

    def _named(self, names: list[str]) -> dict[str, FloatArray]:
        return {
            f"{m}.{name}": values for (m, name), values in self._columns.items() if name in names
        }


def _numeric(inputs: Inputs) -> dict[str, FloatArray]:
    """A choice among words has no order, so each word becomes a column of zeros and ones."""
    arrays = {}
    for variable in inputs.layout.variables:
        cells = inputs.values[:, inputs.layout.columns[variable.name]]
        if variable.labels is not None:
            for place, label in enumerate(variable.labels[:50]):
                arrays[f"{variable.name} = {label}"] = (cells[:, 0] == place).astype(float)
        elif cells.size:
            arrays[variable.name] = cells if variable.is_field else cells[:, 0]
    return arrays


@dataclass(frozen=True)
class TrainingRuns:
    """One model's successful runs, at these rows of the low-fidelity samples."""

    rows: IndexArray
    outputs: dict[str, FloatArray]


class TrainingPlan:
    """Which samples get the expensive runs. It is stored before they start, and only ever grows.

    So a study that was killed, or that gains samples or training points, keeps its earlier choice.
    The plan is a list of slots. A slot holds a sample, then the neighbours that replaced it.
    """

    def __init__(self, study: StudyContext, options: BmfmcOptions, low: LowFidelityRuns) -> None:
        self._study, self._options, self._low = study, options, low
        self._note = f"plan/{options.design or 'default'}"
        self._failed: set[int] = set()
        self._slots: list[list[int]] = []
        self._dormant = []  # slots of samples that this study lacks; a later one may have them
        self.seconds: dict[str, FloatArray] = {}
        for slot in study.recall(self._note) or []:
            rows = [row for sample, key in slot if (row := self._find(sample, key)) is not None]
            if rows and not set(rows) & set(self._taken()):
                self._slots.append(rows)
            else:
                self._dormant.append(slot)

    def run(self, counts: Mapping[str, int]) -> dict[str, TrainingRuns]:
        """Run each model on its number of leading slots, the one with the most runs first."""
        self._grow(max(counts.values()))
        while True:
            done = {}
            for model, count in sorted(counts.items(), key=lambda item: -item[1]):
                rows = np.array(self._current(count), dtype=np.intp)
                if len(rows) < MIN_TRAIN:
                    raise StudyFailed(f"Only {len(rows)} runs of '{model}' succeeded: too few.")
                runs = self._study.model(model).evaluate(self._low.inputs[rows])
                if not runs.succeeded.all():
                    self._replace(rows[~runs.succeeded].tolist())
                    break
                done[model] = TrainingRuns(rows, runs.outputs)
                self.seconds[model] = runs.seconds
            else:
                return done

    def _find(self, sample: int, key: str) -> int | None:
        samples = self._low.inputs.samples
        row = min(int(np.searchsorted(samples, sample)), len(samples) - 1)
        return row if self._entry(row) == [sample, key] else None

    def _entry(self, row: int) -> list[int | str]:
        one = self._low.inputs[[row]]
        return [int(one.samples[0]), one.keys()[0].hex()]

    def _taken(self) -> list[int]:
        return [row for slot in self._slots for row in slot]

    def _current(self, count: int) -> list[int]:
        alive = ([row for row in slot if row not in self._failed] for slot in self._slots[:count])
        return [rows[0] for rows in alive if rows]

    def _grow(self, count: int) -> None:
        taken, options = self._taken(), self._options
        missing = min(count - len(self._slots), len(self._low.inputs) - len(taken))
        if missing > 0:
            rows = bmfmc.choose_training_samples(
                self._low.reduced,
                self._low.guides(),
                len(taken) + missing,
                method=options.method,
                design=options.design,
                ranking=options.ranking or "linear",
                keep=taken,
                seed=self._study.seed,
            )
            self._slots += [[row] for row in rows[len(taken) :].tolist()]
            self._save()

    def _replace(self, failed: list[int]) -> None:
        self._failed.update(failed)
        for slot in self._slots:
            if slot[-1] in failed:
                low = self._low
                slot += bmfmc.nearest_samples(
                    low.reduced, low.guides(), slot[:1], self._taken()
                ).tolist()
        self._save()

    def _save(self) -> None:
        slots = [[self._entry(row) for row in slot] for slot in self._slots]
        self._study.remember(self._note, slots + self._dormant)
