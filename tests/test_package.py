import re

import pytest

import gbs_core
from gbs_core import PNR, Device, InputError, SelfCheckWarning
from tests.reference import ROOT

LAYERS = [
    "model",
    "predict",
    "data",
    "infer",
    "compat",
    "io",
    "config",
    "execution",
    "report",
    "pipeline",
    "api",
    "cli",
]
PACKAGE = ROOT / "gbs_core"
DEVICE = Device.haar(4, 2, 0.5, efficiency=0.7)


@pytest.mark.parametrize("layer", LAYERS[:-1])
def test_imports_run_one_way(layer):
    above = [f"gbs_core.{name}" for name in LAYERS[LAYERS.index(layer) + 1 :]]
    if layer in LAYERS[:4]:
        above += ["dask", "distributed", "zarr", "pathlib"]
    files = [*PACKAGE.glob(f"{layer}.py"), *(PACKAGE / layer).rglob("*.py")]
    assert files
    for file in files:
        text = file.read_text("utf-8").replace("from gbs_core import ", "import gbs_core.")
        imports = re.findall(r"^\s*(?:from|import) ([\w.]+)", text, re.MULTILINE)
        assert [name for name in imports if name.startswith(tuple(above))] == [], file


@pytest.mark.parametrize(
    "arguments",
    [{"samples": 0}, {"seed": -1}, {"max_doubles": 1.5}, {"method": "fast"}, {"hypothesis": "cat"}],
)
def test_bad_arguments_are_named(arguments):
    with pytest.raises(InputError, match=next(iter(arguments))):
        gbs_core.orbit_probabilities(DEVICE, PNR(), **arguments)


def test_groups_must_be_lists_of_outputs():
    with pytest.raises(InputError, match="lists of outputs"):
        gbs_core.group_probabilities(DEVICE, PNR(), [0, 1])


def test_a_failed_self_check_is_a_warning():
    bright = Device.haar(30, 30, 1.3, efficiency=0.7)
    with pytest.warns(SelfCheckWarning) as caught:
        orbits = gbs_core.orbit_probabilities(bright, PNR(), hypothesis="thermal", samples=1024)
    assert [str(each.message) for each in caught] == orbits.attrs["warnings"]
    assert any("orbits cover" in text for text in orbits.attrs["warnings"])
    assert caught[0].filename == __file__
