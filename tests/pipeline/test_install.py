import re
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import venv
import zipfile

import pytest
import yaml

from tests.lab import Lab
from tests.reference import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def test_the_conda_environment_lists_what_pyproject_does():
    listed = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    conda_names = {
        "dask-core": "dask",
        "matplotlib-base": "matplotlib",
        "snakemake-minimal": "snakemake",
    }
    packages = {
        re.sub(r"^[\w-]+", lambda name: conda_names.get(name[0], name[0]), entry)
        for entry in listed
        if isinstance(entry, str)
    }
    wanted = {*PROJECT["dependencies"], *PROJECT["optional-dependencies"]["test"]}
    assert packages == wanted | {"pip", f"python{PROJECT['requires-python']}"}


@pytest.fixture
def wheel(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    (wheel,) = tmp_path.glob("*.whl")
    return wheel


def test_the_wheel_carries_the_workflow(wheel):
    with zipfile.ZipFile(wheel) as file:
        names = {name.removeprefix("gbs_core/_workflow/") for name in file.namelist()}
    rules = {path.relative_to(ROOT).as_posix() for path in ROOT.glob("workflow/**/*.smk")}
    assert names >= {"Snakefile", "profiles/default/config.yaml", *rules}


@pytest.mark.slow
def test_the_wheel_runs_a_study_from_a_read_only_install(wheel, tmp_path, monkeypatch):
    """The new environment borrows the dependencies of this one, but not its checkout."""
    monkeypatch.delenv("PYTHONPATH", raising=False)
    environment = tmp_path / "environment"
    venv.create(environment)
    install = ["--python", environment / "bin/python", "install", "--no-deps", "--no-index", wheel]
    subprocess.run([sys.executable, "-m", "pip", *install], check=True, capture_output=True)
    (site,) = environment.glob("lib/*/site-packages")
    (site / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    # A file in the place of each cache folder stops even root from writing there.
    for folder in [path.parent for path in site.glob("gbs_core/**/__init__.py")]:
        shutil.rmtree(folder / "__pycache__", ignore_errors=True)
        (folder / "__pycache__").touch()

    lab, cache = Lab(tmp_path / "empty"), tmp_path / "cache"
    options = {"program": environment / "bin/gbs", "env": {"XDG_CACHE_HOME": str(cache)}}
    lab.gbs("init", **options)
    assert "in the way" in lab.gbs("init", status=2, **options)
    quick = ["hypotheses=thermal", "figures=false", "groups=null", "ensemble.samples=1e4"]
    lab.gbs("run", "study.yaml", "--cores=2", *(f"--set={each}" for each in quick), **options)
    assert {row["verdict"] for row in lab.summary("my-study")["verdicts"]} == {"consistent"}
    assert list(cache.glob("numba/**/product*.nbc"))
