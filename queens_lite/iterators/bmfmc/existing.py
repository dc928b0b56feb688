"""`existing`: high-fidelity runs that were done at other inputs."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from queens_lite.bmfmc.interface import MAX_TRAIN
from queens_lite.common.arrays import FloatArray, IndexArray
from queens_lite.common.digests import digest
from queens_lite.common.inputs import Inputs, Variable
from queens_lite.common.rows import RowIndex
from queens_lite.common.text import counted, listed
from queens_lite.iterators.context import FullContext
from queens_lite.iterators.quantities import Arrays, Points, Runner
from queens_lite.plugins.options import Text
from queens_lite.tables import Table, TableFile
from queens_lite.tables.matching import output_column

_FEW_OUTSIDE = 0.1


def _as_mapping(given: object) -> object:
    """A list of names stands for a mapping of each name to itself."""
    if isinstance(given, dict) or given is None:
        return given
    return {str(name): name for name in (given if isinstance(given, list | tuple) else [given])}


Pairs = Annotated[dict[Text, Text], BeforeValidator(_as_mapping, json_schema_input_type=Any)]


class ExistingFile(TableFile):
    """A table with a column for each random input, and the outputs of a run in each row."""

    outputs: Pairs = Field(min_length=1)
    """Output: column."""

    def runs(self, study: FullContext) -> tuple[FloatArray, Arrays]:
        """The inputs and outputs of the rows that have all of their outputs."""
        space = study.definition.space
        try:
            table = self.read()
            rows = table.filled_rows()
            outputs = {name: output_column(table, c)[rows] for name, c in self.outputs.items()}
            values = np.zeros((len(rows), len(space.layout.column_names)))
            for variable in space.layout.variables:
                if not variable.computed_from:
                    values[:, space.layout.columns[variable.name]] = _cells(table, variable)
            values = space.completed(values)
        except ValueError as error:
            raise study.refusal("existing", str(error)) from None
        good = np.isfinite(list(outputs.values())).all(axis=0)
        if good.sum() > MAX_TRAIN:
            raise study.refusal(
                "existing", f"{good.sum():,} runs are past the limit of {MAX_TRAIN:,}."
            )
        if not good.all():
            study.warn(
                f"{self.file.name}: {counted(int((~good).sum()), 'row')} without a result left out."
            )
        return values[good], {name: column[good] for name, column in outputs.items()}


def _cells(table: Table, variable: Variable) -> FloatArray:
    rows = table.filled_rows()
    if variable.constant is not None:
        is_listed = isinstance(variable.constant, int | float) and table.matches(variable.name)
        if is_listed and not np.allclose(
            table.numbers([variable.name]), variable.constant, 1e-6, 0
        ):
            raise ValueError(
                f"{table.name} has runs at another {variable.name} than the study's "
                f"{variable.constant}. Remove those rows."
            )
        return np.empty((len(rows), 0))
    if variable.labels is None:
        return table.numbers(list(variable.source_columns or variable.column_names))
    words = table.text.get(table.position(variable.name), {})
    return variable.cells([words.get(row, "") for row in rows.tolist()])


@dataclass(frozen=True)
class Existing:
    """`rows` are among `pool`: the samples, and then the runs that are at no sample."""

    pool: Points
    rows: IndexArray
    outputs: Arrays

    @staticmethod
    def among(samples: Points, points: Points, outputs: Arrays) -> "Existing":
        if not len(points):
            return Existing(samples, np.arange(0), outputs)
        rows = RowIndex(samples.inputs.values).find(points.inputs.values)
        elsewhere = np.flatnonzero(rows < 0)
        rows[elsewhere] = len(samples) + np.arange(len(elsewhere))
        return Existing(samples.joined(points[elsewhere]), rows, outputs)

    def gaps(self, population: int) -> Iterator[str]:
        """Where the samples leave the range of these runs more often than chance would have it."""
        columns = self.pool.inputs.numeric() | self.pool.outputs
        for name, values in columns.items() if len(self.rows) else ():
            values = values if values.ndim == 1 else values.mean(axis=1)
            known, samples = values[self.rows], values[:population]
            outside = np.mean((samples < known.min()) | (samples > known.max()))
            if outside > max(_FEW_OUTSIDE, (5 + np.log(len(columns))) / (len(known) + 1)):
                yield f"{name} ({outside:.0%} of the samples)"


def existing_runs(
    study: FullContext, source: Any, model: str, planned: Inputs, runner: Runner
) -> tuple[Points, Arrays]:
    """With the cheap models run at them. `planned` are the runs that the study chose itself."""
    if isinstance(source, ExistingFile):
        values, outputs = source.runs(study)
        distinct = np.unique(RowIndex(values).first)
        if len(distinct) < len(values):
            study.warn(f"{source.file.name} repeats some inputs. The first run at each is used.")
        inputs, outputs = (
            study.add_rows(values[distinct]),
            {n: v[distinct] for n, v in outputs.items()},
        )
        good = np.ones(len(inputs), bool)
    else:
        inputs = study.add_rows(_stored(study, model, planned))
        runs = study.model(model).evaluate(inputs)
        outputs, good = runs.outputs, runs.succeeded
    points, succeeded = runner(inputs[good])
    return points, {name: values[good][succeeded] for name, values in outputs.items()}


def _stored(study: FullContext, name: str, planned: Inputs) -> FloatArray:
    """The choice is kept, or a study that resumes would take its own runs for existing ones."""
    model, definition = study.model(name), study.definition
    values = model.stored_inputs()
    keys = [key.hex() for key in Inputs(definition.layout, values, np.arange(len(values))).keys()]  # noqa: SIM118
    table = digest(definition.samples.content[1].tobytes()) if definition.samples else None
    setting = [model.origin.recipe, definition.space.fingerprint(), study.seed, table]
    note = f"existing/{digest(setting)}"
    if (chosen := study.recall(note)) is None:
        own = {key.hex() for key in planned.keys()}  # noqa: SIM118
        study.remember(note, chosen := [key for key in keys if key not in own][:MAX_TRAIN])
    if not chosen and not len(planned):
        study.notify(
            f"existing: the store has no runs of '{name}' with these inputs and constants."
        )
    rows = {key: row for row, key in enumerate(keys)}
    return values[[rows[key] for key in chosen if key in rows]]


def coverage_warning(gaps: list[str], count: int) -> str:
    return (
        f"The {count} high-fidelity runs do not cover these samples. They lie outside the runs' "
        f"range in {listed(gaps, 5)}, where the result is an extrapolation. Raise num_train above "
        f"{count}: the new runs go where they are missing."
    )
