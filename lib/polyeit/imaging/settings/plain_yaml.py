"""YAML read as text, lists and mappings, leaving each setting to decide its own type.

YAML's own guesses are traps: to PyYAML `1e-4` is a string, `010` is 8 and `no` is False.
"""

from itertools import pairwise
from typing import Any

import yaml

from polyeit.numerics.common import InputError

_NULLS = {"", "~", "null", "none"}
_DEEPEST = 8


class _Loader(yaml.BaseLoader):
    def compose_node(self, parent: Any, index: Any) -> Any:
        # A few nested aliases can stand for billions of values.
        if self.check_event(yaml.AliasEvent):
            raise _fault(self.peek_event(), "aliases (*name) are not read; write the value out")
        return super().compose_node(parent, index)


def parse_yaml(text: str, source: str) -> Any:
    """Nested dicts with keys in lower case, lists, strings and None."""
    try:
        nodes = list(yaml.compose_all(text, _Loader))
        documents = [found for node in nodes if (found := _value(node, 0)) is not None]
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{source}{line}: {error.problem}") from None
    except (yaml.YAMLError, RecursionError) as error:
        raise InputError(f"{source} is not YAML: {str(error).splitlines()[0]}") from None
    if len(documents) > 1:
        raise InputError(f"{source} holds several YAML documents; keep one")
    return documents[0] if documents else None


def _value(node: yaml.Node, depth: int) -> Any:
    if depth > _DEEPEST:
        raise _fault(node, "values are nested too deeply")
    if isinstance(node, yaml.ScalarNode):
        return None if node.style is None and node.value.lower() in _NULLS else node.value
    if isinstance(node, yaml.SequenceNode):
        _refuse_decimal_commas(node.value)
        return [_value(item, depth + 1) for item in node.value]
    mapping = {}
    for key, value in node.value:
        if not isinstance(key, yaml.ScalarNode):
            raise _fault(key, "a key must be a word")
        name = key.value.strip().lower()
        if name in mapping:
            raise _fault(key, f"{key.value} is set twice; keep one")
        if node.flow_style and name.isdigit() and value.value == "":
            raise _fault(key, f"a decimal comma before {name}? Write decimals with a point")
        mapping[name] = _value(value, depth + 1)
    return mapping


def _refuse_decimal_commas(items: list[yaml.Node]) -> None:
    """In `[0,1, 1]` or `[0,1; 1]` the commas play two parts, so the list cannot be trusted."""
    if not all(isinstance(item, yaml.ScalarNode) for item in items):
        return
    tight = [
        a.end_mark.index + 1 == b.start_mark.index and a.value[-1:].isdigit()
        for a, b in pairwise(items)
    ]
    if any(tight) and (not all(tight) or any({";", " "} & set(item.value) for item in items)):
        problem = "a decimal comma in this list? Use points, and a space after each comma: [0.1, 1]"
        raise _fault(items[0], problem)


def _fault(place: Any, problem: str) -> yaml.MarkedYAMLError:
    return yaml.MarkedYAMLError(problem=problem, problem_mark=place.start_mark)
