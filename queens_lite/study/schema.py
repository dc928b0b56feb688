"""A JSON Schema of study files, from the same classes that validate them."""

from typing import Any

from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue, models_json_schema

from queens_lite.parameters.computed import Computed
from queens_lite.parameters.space import TYPES
from queens_lite.plugins.options import Options
from queens_lite.study.catalogue import catalogue, key_descriptions
from queens_lite.study.definition import Study

_SLOTS = {"driver": "drivers", "scheduler": "schedulers", "iterator": "iterators"}


class _WithShorthands(GenerateJsonSchema):
    """Validators let a file hold more than the types show: a bare name, or one value for a list."""

    def function_before_schema(self, schema: Any) -> JsonSchemaValue:
        plain = super().function_before_schema(schema)
        if plain.get("type") == "string":
            return {"anyOf": [plain, {"type": ["number", "boolean"]}]}
        if plain.get("type") == "array":
            return {"anyOf": [plain, {"type": ["string", "number", "object"]}]}
        if plain.get("type") == "object" and "properties" not in plain:
            return {"anyOf": [plain, {"type": ["string", "array"]}]}
        return plain

    def model_schema(self, schema: Any) -> JsonSchemaValue:
        plain = super().model_schema(schema)
        for key, text in key_descriptions(schema["cls"]).items():
            plain["properties"].get(key, {})["description"] = text
        validators = schema["cls"].__pydantic_decorators__.model_validators.values()
        if any(validator.info.mode == "before" for validator in validators):
            plain["type"] = ["object", "string", "array", "number"]
        return plain

    def function_plain_schema(self, schema: Any) -> JsonSchemaValue:
        owner = getattr(schema["function"]["function"], "__self__", None)
        if group := getattr(owner, "group", None):
            return {"x-plugin": group}
        return super().function_plain_schema(schema)


def study_schema() -> dict[str, Any]:
    groups: dict[str, dict[str, Any]] = {"parameters": TYPES | {"expression": Computed}}
    for group in (*_SLOTS.values(), "parsers"):
        groups[group] = {name: p for name, p in catalogue(group).items() if isinstance(p, type)}
    classes: list[type[Options]] = [
        Study,
        *(c for group in groups.values() for c in group.values()),
    ]
    references, schema = models_json_schema(
        [(kind, "validation") for kind in dict.fromkeys(classes)], schema_generator=_WithShorthands
    )
    definitions = schema["$defs"]
    for group, kinds in groups.items():
        cases = []
        for name, kind in kinds.items():
            reference = references[kind, "validation"]
            definitions[reference["$ref"].rpartition("/")[2]]["properties"]["type"] = {}
            is_kind = {"type": "object", "properties": {"type": {"const": name}}}
            cases.append({"if": is_kind, "then": reference})
        # Any other name may be a plugin's file, or a distribution of scipy.stats.
        other = {"pattern": "" if group == "parameters" else r"\.py:"}
        chosen = {"type": "string", "anyOf": [{"enum": list(kinds)}, other]}
        definitions[group] = {"properties": {"type": chosen}, "required": ["type"], "allOf": cases}
    root = definitions.pop("Study")
    root["properties"]["parameters"]["additionalProperties"] = {"$ref": "#/$defs/parameters"}
    content = {"$schema": GenerateJsonSchema.schema_dialect, **root, "$defs": definitions}
    return dict(_linked(content))


def _linked(part: Any) -> Any:
    if isinstance(part, list):
        return [_linked(entry) for entry in part]
    if not isinstance(part, dict):
        return part
    linked = {key: _linked(entry) for key, entry in part.items()}
    if "x-plugin" in linked:
        linked["$ref"] = f"#/$defs/{linked.pop('x-plugin')}"
    return linked
