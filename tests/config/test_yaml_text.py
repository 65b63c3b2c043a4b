import json

import pytest

from gbs_core.config.yaml_text import parse_value, read_study_mapping
from gbs_core.errors import InputError
from gbs_core.io.readers.text import read_text


def study(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "my study.yaml"
    path.write_bytes(text.encode(encoding))
    return path


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_text_is_the_same_in_every_encoding(tmp_path, encoding, mark, newline):
    text = "name: données\nseed: 1\n"
    assert read_text(study(tmp_path, mark + text.replace("\n", newline), encoding)) == text


def test_a_code_page_is_harmless_in_a_comment_and_refused_in_a_value(tmp_path):
    assert read_study_mapping(study(tmp_path, "seed: 1 # für\n", "cp1252")) == {"seed": 1}
    with pytest.raises(InputError, match=r"line 2.*UTF-8"):
        read_study_mapping(study(tmp_path, "seed: 1\nname: für\n", "cp1252"))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1e6", 1e6),
        ("1e-3", 0.001),
        ("1.0e6", 1e6),
        ("1_000_000", 1000000),
        ("-.5", -0.5),
        ("\N{MINUS SIGN}0.5", -0.5),
        ("010", 10),
        ("true", True),
        ("False", False),
        ("null", None),
        ("'1e6'", "1e6"),
        ("[0,2,4]", [0, 2, 4]),
        ("[0.5,0.25]", [0.5, 0.25]),
        ("[[0,1],[2,3]]", [[0, 1], [2, 3]]),
        ("{on: 1, 2: no}", {"on": 1, "2": "no"}),
        *[(word, word) for word in ["on", "off", "no", "yes", "1:30", "2024-01-02", "0x10"]],
    ],
)
def test_scalars_mean_what_they_look_like(tmp_path, text, value):
    for found in parse_value(text), read_study_mapping(study(tmp_path, f"key: {text}"))["key"]:
        assert found == value
        assert type(found) is type(value)


@pytest.mark.parametrize(
    "text",
    ["0,8", "1,000,000", "[0,8]", "[0,8, 0,9]", "[0,8,1,25]", "{dead_time: 0,05}", "[3,05]"],
)
def test_decimal_commas_are_never_misread(tmp_path, text):
    with pytest.raises(InputError, match=r"line 2.*comma"):
        read_study_mapping(study(tmp_path, f"seed: 1\nkey: {text}\n"))
    with pytest.raises(InputError, match="comma"):
        parse_value(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a: 1\nb: 2\na: 3\n", "line 3.*already set on line 1"),
        ("a:\n\tb: 1\n", "line 2.*tab"),
        ("a: 1\nb: c: d\n", "line 2.*not valid YAML"),
        ('a: "C:\\data"\n', "line 1.*single quotes"),
        ("- 1\n", "line 1.*not a list"),
        ("# nothing\n", "is empty"),
        ("a: 1\nb: !!python/object/apply:os.getcwd []\n", "line 2.*tag"),
        ("a: &a [*a]\n", "line 1.*too large"),
        ("a: " + "[" * 600, "nested too deeply"),
        ("a: 1e999", "too large for a number"),
        ("a: \x07", "control character"),
    ],
)
def test_a_bad_study_names_its_line(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_study_mapping(study(tmp_path, text))


def test_aliases_cannot_blow_up(tmp_path):
    lines = [f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]" for n in range(1, 12)]
    with pytest.raises(InputError, match="aliases"):
        read_study_mapping(study(tmp_path, "\n".join(["a0: &a0 []", *lines])))


def test_a_missing_study_is_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\.yaml does not exist"):
        read_study_mapping(tmp_path / "absent.yaml")


def test_merged_keys_can_be_overridden(tmp_path):
    text = "a: &a {kind: apd, dead_time: 0.1}\nb: {<<: *a, dead_time: 0.2}\n"
    assert read_study_mapping(study(tmp_path, text))["b"] == {"kind": "apd", "dead_time": 0.2}


@pytest.mark.parametrize("style", [{"indent": "\t"}, {"separators": (",", ":")}])
def test_json_reads_as_json(tmp_path, style):
    mapping = {"name": "é\U0001f600", "squeezing": [1, 0], "samples": 1e22, "on": None}
    assert read_study_mapping(study(tmp_path, json.dumps(mapping, **style))) == mapping
