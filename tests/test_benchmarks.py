"""The scripts of benchmarks/, through their command. They import the tests' helpers."""

import re
import subprocess
import sys

import pytest

from tests.reference import ROOT

SCRIPTS = [
    f"{path.parent.name} {path.stem.replace('_', '-')}"
    for path in sorted(ROOT.glob("benchmarks/*/[a-z]*.py"))
    if path.stem != "accuracy_cases"
]


def benchmarks(*words, status=0):
    command = [sys.executable, "-W", "error::RuntimeWarning", "-m", "benchmarks", *map(str, words)]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == status, done.stdout + done.stderr
    return done.stderr if status else done.stdout


def test_no_test_imports_a_benchmark():
    imports = re.compile(r"^\s*(from|import) benchmarks\b", re.MULTILINE)
    files = ROOT.glob("tests/**/*.py")
    assert [file for file in files if imports.search(file.read_text("utf-8"))] == []


def test_every_script_is_listed():
    _, *groups = benchmarks().split("\n\n")
    listed = [
        f"{group.partition(':')[0]} {name}"
        for group in groups
        for name in re.findall(r"^  (\S+) +\S", group, re.MULTILINE)
    ]
    assert sorted(listed) == sorted(SCRIPTS)


@pytest.mark.parametrize("words", ["sped", "speed fit", "kernels shots", "speed all --fast"])
def test_an_unknown_script_is_refused_with_the_list(words):
    output = benchmarks(*words.split(), status=2)
    assert f"no benchmark `{words}`" in output
    assert "closed-loop" in output


def test_the_quoted_commands_exist():
    files = [ROOT / "Makefile", *ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]
    text = "".join(file.read_text("utf-8") for file in [*files, *ROOT.glob("benchmarks/*/*.py")])
    quoted = set(re.findall(r"-m benchmarks ([a-z-]+ [a-z][a-z-]*)", text))
    assert quoted == {*SCRIPTS, "speed all", "kernels exact"}
    assert not re.findall(r"python (?:-m benchmarks\.|benchmarks/)\w+", text)


@pytest.mark.slow
@pytest.mark.parametrize("script", SCRIPTS)
def test_a_script_loads_and_describes_itself(script):
    assert benchmarks(*script.split(), "--help").startswith(f"usage: python -m benchmarks {script}")


@pytest.mark.slow
def test_missing_results_of_the_paper_are_named(tmp_path):
    output = benchmarks("figures", "paper", "--results", tmp_path, status=2)
    assert "Run config/paper-a.yaml first." in output


@pytest.mark.slow
def test_two_trials_of_the_closed_loop():
    options = ["--trials=2", "--shots=20000", f"--samples={2**14}"]
    printed = benchmarks("statistics", "closed-loop", *options)
    for test in ("total", "halves", "orbits, 0 doubles", "covariances"):
        assert re.search(rf"\| {test} \| \S+ \| 0 \| 2 \|", printed), printed
    assert "non-classical light in 2 of 2" in printed
