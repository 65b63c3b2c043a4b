"""The kernel cache, on a toy package that has the real jit.py."""

import os
import resource
import shutil
import subprocess
import sys

import pytest

from tests.reference import ROOT

HELPER = "from toy.jit import inline\n@inline\ndef scale(x): return {} * x\n"
KERNEL = """
from toy.jit import kernel
from toy.predict.simd import scale
@kernel
def total(x): return scale(x) + 1
print(total(10), "cached" if total.stats.cache_hits else "compiled")
"""


@pytest.fixture
def toy(tmp_path):
    folder = tmp_path / "toy/predict"
    folder.mkdir(parents=True)
    shutil.copy(ROOT / "gbs_core/jit.py", folder.parent)
    (folder / "simd.py").write_text(HELPER.format(2))
    (folder / "product.py").write_text(KERNEL)
    return folder


def call(toy, **options):
    command = [sys.executable, "-B", "-c", "import toy.predict.product"]
    env = os.environ | {"NUMBA_CACHE_DIR": ""}
    return subprocess.check_output(command, cwd=toy.parents[1], env=env, text=True, **options)


def test_a_change_in_a_helper_alone_compiles_again(toy):
    assert [call(toy), call(toy)] == ["21 compiled\n", "21 cached\n"]
    (toy / "simd.py").write_text(HELPER.format(3))
    assert call(toy) == "31 compiled\n"
    assert len(list(toy.glob("__pycache__/*.nbc"))) == 1


def test_a_cache_without_room_is_done_without(toy):
    def leave_room_for_the_index_alone():
        resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))

    assert call(toy, preexec_fn=leave_room_for_the_index_alone) == "21 compiled\n"
    assert not list(toy.glob("__pycache__/*"))
