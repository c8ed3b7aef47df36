"""Compiling and caching kernels, with numba's private interface and without it."""

import os
import subprocess
import sys

import pytest

from tests.helpers import ROOT

KERNEL = "from segment.runtime.jit import kernel\n@kernel\ndef answer(): return {}\nprint(answer())\n"


@pytest.fixture
def compiled(tmp_path):
    def call(value=None):
        if value:
            (tmp_path / "module.py").write_text(KERNEL.format(value))
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "PYTHONPATH": str(ROOT)}
        return int(subprocess.check_output([sys.executable, tmp_path / "module.py"], env=environment))

    return call


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_cut_cache_file_is_a_miss_and_is_mended(compiled, tmp_path, suffix):
    compiled(1)
    (path,) = tmp_path.rglob(f"*.{suffix}")
    os.truncate(path, cut := path.stat().st_size // 2)
    assert compiled() == 1
    assert path.stat().st_size > cut


def test_an_index_written_without_its_code_does_not_load_the_old_kernel(compiled, tmp_path):
    compiled(1)
    (code,) = tmp_path.rglob("*.nbc")
    old = code.read_bytes()
    compiled(22), code.write_bytes(old)
    assert compiled() == 22
