"""Turn a validation error into a sentence that names the field and the way out."""

from collections.abc import Iterator, Sequence
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from slicewise.errors import suggest
from slicewise.schemas.base import NAME_PATTERN
from slicewise.schemas.places import LABEL_PATTERN

_SHOWN = 3
NAME_RULE = "a name holds no slash and no control character, and is more than dots"


def explain(error: ValidationError, model: type[BaseModel]) -> str:
    """Put a validation error's first problems into sentences."""
    if has_too_many_problems(error):
        return f"It has {error.error_count():,} problems. Is it the right kind of document?"
    problems = ranked_problems(error)
    sentences = [explain_one(problem, model) for problem in problems[:_SHOWN]]
    if len(problems) > _SHOWN:
        sentences.append(f"And {len(problems) - _SHOWN} more.")
    return " ".join(sentences)


def has_too_many_problems(error: ValidationError) -> bool:
    """Say whether merely listing the problems would hold up the worker."""
    return error.error_count() > 10_000


def ranked_problems(error: ValidationError) -> list[ErrorDetails]:
    """Return the problems, unknown fields first: a misspelt field often explains a missing one."""
    problems = error.errors(include_url=False)
    return sorted(problems, key=lambda problem: problem["type"] != "extra_forbidden")


def field_path(problem: ErrorDetails) -> str:
    """Return the location of a problem, written like `domains[0].name`."""
    steps = (f"[{step}]" if isinstance(step, int) else f".{step[:60]}" for step in problem["loc"])
    return "".join(steps).lstrip(".")


def explain_one(problem: ErrorDetails, model: type[BaseModel]) -> str:
    """Put one validation problem into a sentence that names its field."""
    location, path = problem["loc"], field_path(problem)
    if problem["type"] == "extra_forbidden":
        hint = suggest(str(location[-1]), _fields_at(model, location[:-1]))
        return f"{path}: unknown field. {hint}"
    if problem["type"] == "missing":
        return f"{path} is required."
    message = problem["msg"].removeprefix("Value error, ")
    if NAME_PATTERN in message:
        message = NAME_RULE
    elif LABEL_PATTERN in message:
        message = "a label's name is not empty, and holds no = and no control character"
    elif problem["type"].startswith("union_tag") and "'type'" in message:
        kinds = problem.get("ctx", {}).get("expected_tags", "'Polygon'")
        message = f"give a GeoJSON geometry, not a Feature, whose `type` is one of {kinds}"
    elif problem["type"] in ("model_type", "model_attributes_type"):
        message = "Input should be an object"
    if isinstance(value := problem["input"], str | int | float | None):
        message += f" (got {value!r:.60})"
    message += "" if message.endswith((".", "?", "…")) else "."
    if path or "/" in message.split()[0]:  # a block's name keeps its case
        return f"{path}: {message}".removeprefix(": ")
    return message[0].upper() + message[1:]


def _fields_at(model: type[BaseModel], location: Sequence[str | int]) -> list[str]:
    for step in location:
        if isinstance(step, str) and step in model.model_fields:
            model = next(_models_in(model.model_fields[step].annotation), model)
    return list(model.model_fields)


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _models_in(argument)
