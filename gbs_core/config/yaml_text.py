"""Study files: YAML or JSON, with scalars that mean what they look like."""

import json
import math
import re
from pathlib import Path
from typing import Any

import yaml

from gbs_core.errors import InputError
from gbs_core.io.readers.text import UNDECODED, read_text

_MAX_VALUES = 1_000_000
_MAX_DEPTH = 50
_DIGITS = r"[0-9]+(?:_[0-9]+)*"
_INTEGER = re.compile(rf"[-+]?{_DIGITS}")
_FLOAT = re.compile(rf"[-+]?(?:{_DIGITS}\.?(?:{_DIGITS})?|\.{_DIGITS})(?:[eE][-+]?[0-9]+)?")
_COMMA_NUMBER = re.compile(r"[-+]?[0-9][0-9.]*(?:,[0-9]+)+(?:[eE][-+]?[0-9]+)?")
_WORDS = {"true": True, "false": False, "null": None, "~": None, "": None}
TEXT_KEYS = ("name", "description", "detector")
"""Their values keep every character, even if they look like numbers."""
_PLAIN = "plain"
_YAML_TAG = "tag:yaml.org,2002:"


class _Composer(yaml.SafeLoader):
    """Parses to nodes, and leaves the meaning of unquoted scalars to `_Builder`."""

    def resolve(self, kind: Any, value: Any, implicit: Any) -> Any:
        if kind is yaml.ScalarNode and implicit[0]:
            return _PLAIN
        return super().resolve(kind, value, implicit)  # type: ignore[no-untyped-call]


def read_study_mapping(path: Path) -> dict[str, Any]:
    """The keys and values of a study file, not yet checked against the study's model."""
    study = _parse(read_text(path), str(path), numbered=True)
    if study is None:
        raise InputError(f"{path} is empty. `gbs init` writes a study to start from.")
    if not isinstance(study, dict):
        actual = "a list" if isinstance(study, list) else "a single value"
        raise InputError(f"{path}, line 1: a study is made of `key: value` lines, not {actual}.")
    return study


def parse_value(text: str, key: str = "") -> Any:
    """One value as it would be read in a study file, such as `1e6` or `[0.1, 0.2]`."""
    return _parse(text, f"The value {text!r}", numbered=False, key=key)


def _parse(text: str, source: str, *, numbered: bool, key: str = "") -> Any:
    text = text.replace("\N{NO-BREAK SPACE}", " ")
    if _is_json(text):
        text = text.replace("\t", " ")  # JSON may be indented with tabs, and YAML may not.
    text = re.sub(r"(?<![ \t])[ \t]+$", "", text, flags=re.MULTILINE)
    text = re.sub(r"(?<=[:,])\t+|(?<=\S)\t+(?=#)", " ", text)
    builder = _Builder(text, source, numbered)
    try:
        root = yaml.compose(text, Loader=_Composer)
    except yaml.MarkedYAMLError as error:
        raise builder.syntax_error(error) from error
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position)
        raise builder.error(line, "there is a control character. Delete it.") from error
    except RecursionError as error:
        raise builder.error(0, "lists or mappings are nested too deeply.") from error
    return None if root is None else builder.value_of(key, root)


def _is_json(text: str) -> bool:
    try:
        json.loads(text)
    except (ValueError, RecursionError):
        return False
    return True


class _Builder:
    """Turns YAML nodes into plain values."""

    def __init__(self, text: str, source: str, numbered: bool) -> None:
        self.text, self.source, self.numbered = text, source, numbered
        self.is_json = _is_json(text) and text.lstrip().startswith("{")
        self.values = 0

    def error(self, line_from_zero: int, problem: str) -> InputError:
        place = f", line {line_from_zero + 1}" if self.numbered else ""
        return InputError(f"{self.source}{place}: {problem}")

    def syntax_error(self, error: yaml.MarkedYAMLError) -> InputError:
        mark = error.problem_mark or error.context_mark
        line = mark.line if mark else 0
        if mark and self.text[mark.index : mark.index + 1] == "\t":
            return self.error(line, "YAML allows no tab here. Use spaces.")
        context = ""
        if error.context and error.context_mark:
            context = f" ({error.context} from line {error.context_mark.line + 1})"
        advice = "Check the indentation, brackets and quotes."
        if "escape" in f"{error.problem}":
            advice = "Write paths with / or in single quotes."
        return self.error(line, f"this is not valid YAML: {error.problem}{context}. {advice}")

    def value_of(self, key: str, node: yaml.Node, depth: int = 0) -> Any:
        if key in TEXT_KEYS and node.tag == _PLAIN and _FLOAT.fullmatch(node.value):
            return node.value
        return self.build(node, depth)

    def build(self, node: yaml.Node, depth: int = 0, *, in_list: bool = False) -> Any:
        line = node.start_mark.line
        self.values += 1
        if self.values > _MAX_VALUES or depth > _MAX_DEPTH:
            raise self.error(line, "aliases or nesting make the study too large. Write it out.")
        tag = node.tag.removeprefix(_YAML_TAG)
        if isinstance(node, yaml.MappingNode) and tag == "map":
            return self._mapping(node, depth)
        if isinstance(node, yaml.SequenceNode) and tag == "seq":
            if not in_list:  # A list within a list holds outputs' numbers, never decimals.
                self._refuse_decimal_commas(node)
            return [self.build(item, depth + 1, in_list=True) for item in node.value]
        if isinstance(node, yaml.ScalarNode) and tag in (_PLAIN, "str", "int", "float", "bool"):
            text = self._text(node)
            return text if tag == "str" else self._scalar(text, line)
        raise self.error(line, f"the tag {node.tag} is not allowed. Write a plain value.")

    def _text(self, node: yaml.Node) -> str:
        # JSON writes characters beyond 16 bits as two escapes.
        text = str(node.value).encode("utf-16", "surrogatepass").decode("utf-16", "replace")
        if UNDECODED in text:
            raise self.error(
                node.start_mark.line, f"{text!r} is in an unknown encoding. Save the file as UTF-8."
            )
        return text

    def _scalar(self, text: str, line: int) -> Any:
        if text.lower() in _WORDS:
            return _WORDS[text.lower()]
        number = text.replace("\N{MINUS SIGN}", "-")
        if _FLOAT.fullmatch(number):
            if not math.isfinite(float(number)):
                raise self.error(line, f"{text} is too large for a number. Quote it if it is text.")
            return int(number) if _INTEGER.fullmatch(number) else float(number)
        if _COMMA_NUMBER.fullmatch(number):
            raise self._comma_error(text, line)
        if text.startswith(("\u201c", "\u201d", "\u201e", "\u2018", "\u2019")):
            raise self.error(line, f"{text} has curly quotes. Use straight ones.")
        return text

    def _comma_error(self, text: str, line: int) -> InputError:
        return self.error(
            line,
            f"the comma in {text} is ambiguous. Write decimals with a point (0.8), large numbers "
            "as 1e6 or 1_000_000, and lists with a space after each comma ([0, 8]).",
        )

    def _joined(self, left: yaml.Node, right: yaml.Node) -> str | None:
        """The text of two neighbours, if it could be one number with a comma in it."""
        text = self.text[left.start_mark.index : right.end_mark.index]
        return text if _COMMA_NUMBER.fullmatch(text) and "." not in text else None

    def _refuse_decimal_commas(self, node: yaml.SequenceNode) -> None:
        """`[0,2,4]` is three numbers, but `[0,8]`, `[0,8, 0,9]` and `[0,8,0,9]` may be decimals."""
        items = node.value
        if self.is_json or len(items) < 2:
            return
        joined = [self._joined(*items[at : at + 2]) for at in range(len(items) - 1)]
        first = next((text for text in joined if text), None)
        if first is None:
            return
        between = self.text[items[0].start_mark.index : items[-1].end_mark.index]
        unevenly_spaced = re.search(r",\s", between) is not None
        leading_zero = re.search(r",0[0-9]", between) is not None
        # No squeezing, efficiency or thermalization has a whole part above 2.
        in_pairs = len(items) % 2 == 0 and all(
            text and re.match(r"[-+]?[012],", text) for text in joined[::2]
        )
        if leading_zero or unevenly_spaced or in_pairs:
            raise self._comma_error(first, node.start_mark.line)

    def _mapping(self, node: yaml.MappingNode, depth: int) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        mapping: dict[str, Any] = {}
        lines: dict[str, int] = {}
        previous = None
        for key_node, value_node in node.value:
            line = key_node.start_mark.line
            if not isinstance(key_node, yaml.ScalarNode):
                raise self.error(line, "a key must be a name, not a list or a mapping.")
            # In braces, `dead_time: 0,05` parses as `dead_time: 0` and a key `05`.
            if previous and value_node.value == "" and (text := self._joined(previous, key_node)):
                raise self._comma_error(text, line)
            key, previous = self._text(key_node), value_node
            if key in lines:
                raise self.error(line, f"{key!r} is already set on line {lines[key]}. Keep one.")
            lines[key] = line + 1
            value = self.value_of(key, value_node, depth + 1)
            if key != "<<":
                mapping[key] = value
                continue
            for base in value if isinstance(value, list) else [value]:
                if not isinstance(base, dict):
                    raise self.error(line, "`<<` must be followed by the alias of a mapping.")
                merged = base | merged
        return merged | mapping
