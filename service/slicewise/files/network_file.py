"""Read a network, or another document, from YAML or JSON, with errors that name their line.

The schema decides what each value means, not YAML's guesses: a block called `no`, `5` or `1.10`
keeps that name, and `1e3` is a number wherever a number belongs.
"""

import json
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import yaml
from pydantic import BaseModel, ValidationError

from slicewise.errors import UsageError
from slicewise.files.geojson import geometry_in
from slicewise.files.text import check_decoded, open_text
from slicewise.schemas import MultiPolygon, Network
from slicewise.schemas.explain import explain, explain_one, ranked_problems

_MAX_CHARACTERS = 8_000_000
_MAX_VALUES = 600_000  # aliases can make a small file expand without end
_MERGE = "tag:yaml.org,2002:merge"
_NULL = "tag:yaml.org,2002:null"
# A null is read as if the field were left out, except in these fields. A test checks this set
# against the schema.
_NULL_IS_NOT_THE_DEFAULT = {("camara", "reliability")}


Model = TypeVar("Model", bound=BaseModel)


def read_network(path: Path, encoding: str | None = None) -> Network:
    return read_document(path, Network, "network: it needs max_load_mbps and domains", encoding)


def read_document(path: Path, model: type[Model], what: str, encoding: str | None = None) -> Model:
    """Read a YAML or JSON file into a model, or raise UsageError.

    `what` completes the error "PATH holds no ...", for a file that is not a mapping.
    """
    with open_text(path, encoding) as file:
        text = file.read(_MAX_CHARACTERS)
        if file.read(1):
            raise UsageError(f"{path} is too large: it has over {_MAX_CHARACTERS:,} characters.")
        check_decoded(path, file, text)
    try:
        root, is_json = _compose(text)
        if not isinstance(root, yaml.MappingNode):
            raise UsageError(f"{path} holds no {what}.")
        return model.model_validate(_Converter(path, is_json).convert(root), strict=False)
    except yaml.MarkedYAMLError as error:
        line_number = error.problem_mark.line + 1 if error.problem_mark else 1
        cause = ", ".join(filter(None, [error.context, error.problem]))
        raise UsageError(f"{path}, line {line_number}: {cause}.") from error
    except ValidationError as error:
        assert root is not None
        messages = [
            f"{path}, line {_line_of(root, problem['loc'])}: {explain_one(problem, model)}"
            for problem in ranked_problems(error)[:10]
        ]
        raise UsageError("\n".join(messages)) from error
    except (yaml.YAMLError, RecursionError, ValueError, OverflowError) as error:
        raise UsageError(f"{path} is not YAML or JSON: {error}") from error


def _compose(text: str) -> tuple[yaml.Node | None, bool]:
    """Parse a text into YAML nodes, which know their lines, and say whether the text is JSON."""
    is_json = False
    with suppress(ValueError):
        json.loads(text)
        is_json = True
        text = text.replace("\t", " ")  # JSON may be indented with tabs, and YAML may not
    node: yaml.Node | None = yaml.compose(text, yaml.SafeLoader)
    return node, is_json


class _Converter:
    """A converter from YAML nodes to plain data. Scalars stay text, for the schema to interpret."""

    def __init__(self, path: Path, is_json: bool) -> None:
        self._path, self._values_left, self._is_json = path, _MAX_VALUES, is_json

    def convert(self, node: yaml.Node, field: str = "") -> Any:
        self._values_left -= 1
        if self._values_left < 0:
            raise self._error(node, "the document expands to too many values")
        if isinstance(node, yaml.SequenceNode):
            return [self.convert(item) for item in node.value]
        if isinstance(node, yaml.MappingNode):
            return self._area(node) if field == "area" else self._mapping(node, field)
        if node.tag == _NULL and (self._is_json or field != "name" or not node.value):
            return None
        # JSON spells an emoji as two escapes, which YAML leaves apart.
        return node.value.encode("utf-16", "surrogatepass").decode("utf-16")

    def _area(self, node: yaml.MappingNode) -> Any:
        try:
            return geometry_in(self._mapping(node, "area"))
        except ValidationError as error:
            raise self._error(node, f"area: {explain(error, MultiPolygon).rstrip('.')}") from None
        except ValueError as error:
            raise self._error(node, f"area: {error}") from None

    def _mapping(self, node: yaml.MappingNode, field: str) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for key, value in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise self._error(key, "a key must be a plain name")
            if key.tag == _MERGE:
                for source in value.value if isinstance(value, yaml.SequenceNode) else [value]:
                    if not isinstance(source, yaml.MappingNode):
                        raise self._error(key, "<< must refer to a mapping")
                    merged = self.convert(source) | merged
            elif key.value in own:
                raise self._error(key, f"{key.value!r} is given twice; remove one")
            else:
                own[key.value] = self.convert(value, key.value)
        fields = (merged | own).items()
        return {k: v for k, v in fields if v is not None or (field, k) in _NULL_IS_NOT_THE_DEFAULT}

    def _error(self, node: yaml.Node, message: str) -> UsageError:
        return UsageError(f"{self._path}, line {node.start_mark.line + 1}: {message}.")


def _line_of(node: yaml.Node, location: Sequence[str | int]) -> int:
    """Return the line of the value that a validation error's location points to."""
    line = node.start_mark.line
    for step in location:
        if isinstance(node, yaml.SequenceNode) and isinstance(step, int):
            node = node.value[step]
            line = node.start_mark.line
        elif isinstance(node, yaml.MappingNode):
            for key, value in node.value:
                if key.value == step:
                    line, node = key.start_mark.line, value
                    break
    return int(line) + 1
