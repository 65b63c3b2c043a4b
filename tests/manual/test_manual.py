"""The manual's examples run, and its links and keys exist."""

import itertools
import re
import shlex
import textwrap

import pytest

import gbs_core
from gbs_core.config.parsing import parse_config
from gbs_core.config.yaml_text import parse_value
from tests.lab import TINY, Lab
from tests.manual import regenerate
from tests.reference import ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, language):
    pattern = rf"(?<!<!-- not run -->\n)^ *```{language}\n(.*?)^ *```"
    found = re.findall(pattern, page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)
    return [textwrap.dedent(block) for block in found]


def test_the_study_reference_is_that_of_the_model():
    assert regenerate.PAGE.read_text(encoding="utf-8") == regenerate.current_page()


def test_the_figure_of_the_rules_is_the_real_graph(tmp_path):
    figure, edges = regenerate.RULE_GRAPH.read_text("utf-8"), regenerate.rule_graph(Lab(tmp_path))
    assert edges == set(re.findall(r"<title>(\w+)&#45;&gt;(\w+)</title>", figure))
    chain = ["prepare", "ensemble_squeezed", "probabilities_squeezed", "tests", "report"]
    assert edges >= set(itertools.pairwise(chain))


@pytest.mark.parametrize("module", ["lab_extension", "fit_extension"])
def test_the_example_of_an_extension_is_the_tested_one(module):
    code = (ROOT / f"tests/extension/{module}.py").read_text("utf-8").split("\n", 2)[2]
    assert code in (ROOT / "docs/architecture.md").read_text("utf-8")


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for block in blocks(page, "python"):
        exec(block, {})
    assert "nan" not in capsys.readouterr().out


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "yaml")], ids=lambda p: p.name)
def test_study_examples_hold_valid_keys(page):
    for block in blocks(page, "yaml"):
        example = parse_value(block)
        assert parse_config(TINY | example).model_fields_set >= set(example)


@each_page
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_every_page_and_every_public_name_is_listed():
    readme, api = (page.read_text("utf-8") for page in (PAGES[0], ROOT / "docs/python.md"))
    assert [page.name for page in PAGES[1:] if f"({page.relative_to(ROOT)})" not in readme] == []
    for name in set(gbs_core.__all__) - {"__version__"}:
        assert f"`{getattr(gbs_core, name).__name__}" in api


def test_the_citation_names_this_version():
    citation = parse_value((ROOT / "CITATION.cff").read_text("utf-8"))
    assert citation["version"] == gbs_core.__version__


@pytest.mark.slow
def test_the_tutorial_ends_as_it_says(tmp_path, monkeypatch):
    page, lab = ROOT / "docs/your-experiment.md", Lab(tmp_path)
    monkeypatch.chdir(tmp_path)
    exec(blocks(page, "python")[0], {})
    (tmp_path / "lab.yaml").write_text(blocks(page, "yaml")[0])
    for command in blocks(page, "sh")[:2]:
        lab.gbs(*shlex.split(command)[1:], "--set=figures=false", "--cores=1")
    verdicts = {row["model"]: row["verdict"] for row in lab.summary("lab")["verdicts"]}
    assert verdicts == {"squeezed": "consistent", "squashed": "rejected", "thermal": "rejected"}
