"""What a study asks beyond its models' outputs: derived outputs and events."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from queens_lite.common.inputs import Layout
from queens_lite.parameters.computed import in_order
from queens_lite.parameters.expressions import Expression
from queens_lite.plugins.options import KeyPath, Problem, refusal


@dataclass(frozen=True)
class Questions:
    """Their expressions name only inputs and the model's outputs."""

    derived: dict[str, Expression] = field(default_factory=dict)
    events: dict[str, Expression] = field(default_factory=dict)

    @staticmethod
    def read(derived: Mapping[str, str], events: Mapping[str, str]) -> "Questions":
        paths = Questions.paths(derived, events)
        for name in derived.keys() & events.keys():
            raise refusal([(paths[name], "a derived output has this name too. Rename one.")])
        texts, name = {**derived, **events}, next(iter(paths), "")
        inlined: dict[str, Expression] = {}
        try:
            for name in in_order(texts):
                inlined[name] = Expression(texts[name], inlined)
                if name in events and not inlined[name].is_condition:
                    raise ValueError("an event is a condition, such as stress > 300.")
        except ValueError as error:
            raise refusal([(paths[name], str(error))]) from None
        return Questions({n: inlined[n] for n in derived}, {n: inlined[n] for n in events})

    @staticmethod
    def paths(derived: Mapping[str, object], events: Mapping[str, object]) -> dict[str, KeyPath]:
        places: dict[str, KeyPath] = {name: ("derived", name) for name in derived}
        return places | {name: ("statistics", "events", name) for name in events}

    @property
    def all(self) -> dict[str, Expression]:
        return self.derived | self.events

    @property
    def names(self) -> set[str]:
        return {name for expression in self.all.values() for name in expression.names}

    def problem(self, name: str, message: str) -> Problem:
        return self.paths(self.derived, self.events)[name], message

    def problems(self, layout: Layout, outputs: list[str] | None) -> list[Problem]:
        """What is wrong with the names. `outputs` is None until the model's are known."""
        found, inputs = [], [variable.name for variable in layout.variables]
        for name, expression in self.all.items():
            try:
                if name in (*inputs, *(outputs or ())):
                    raise ValueError("an input or an output has this name. Choose another.")
                for both in {*expression.names} & {*inputs} & {*(outputs or ())}:
                    raise ValueError(f"'{both}' is an input and an output. Rename one.")
                if outputs is not None:
                    expression.check_names([*inputs, *outputs])
                expression.check_words(layout.variables)
            except ValueError as error:
                found.append(self.problem(name, str(error)))
        return found
