"""Compiling and caching kernels, with numba's private interface and without it."""

import os
import re
import subprocess
import sys

import numpy as np
import pytest

from segment import segment_image
from segment.runtime import jit
from tests.helpers import COFFEE, ROOT, contents, python

KERNEL = "from segment.runtime.jit import kernel\n@kernel\ndef answer(): return {}\nprint(answer())\n"
checks_its_cache = pytest.mark.skipif(not jit.short_cuts, reason="numba's own cache is not checked")


@pytest.fixture
def compiled(tmp_path):
    def call(value=None):
        if value:
            (tmp_path / "module.py").write_text(KERNEL.format(value))
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "PYTHONPATH": str(ROOT)}
        return int(subprocess.check_output([sys.executable, tmp_path / "module.py"], env=environment))

    return call


@pytest.mark.slow
@checks_its_cache
@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_cut_cache_file_is_a_miss_and_is_mended(compiled, tmp_path, suffix):
    compiled(1)
    (path,) = tmp_path.rglob(f"*.{suffix}")
    os.truncate(path, cut := path.stat().st_size // 2)
    assert compiled() == 1
    assert path.stat().st_size > cut


@pytest.mark.slow
@checks_its_cache
def test_an_index_written_without_its_code_does_not_load_the_old_kernel(compiled, tmp_path):
    compiled(1)
    (code,) = tmp_path.rglob("*.nbc")
    old = code.read_bytes()
    compiled(22), code.write_bytes(old)
    assert compiled() == 22


OTHER_NUMBA = """
import sys, numba
numba.version_info = numba.version_info._replace(short=(0, 999))
import numpy, segment
from segment.runtime import jit
numpy.save("labels", segment.segment_image(sys.argv[1], 3).labels)
print(jit.short_cuts, "segment.runtime.jit_shortcuts" in sys.modules)
"""


@pytest.mark.slow
def test_another_numba_takes_public_paths_to_the_same_labels_and_caches_them(cli, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", "cache")
    assert python(OTHER_NUMBA, COFFEE).stdout == "None False\n"
    cached = contents("cache")
    assert python(OTHER_NUMBA, COFFEE).stdout == "None False\n"
    assert contents("cache") == cached != {}
    assert (np.load("labels.npy") == segment_image(COFFEE, 3).labels).mean() > 0.9999


def test_a_private_name_that_is_gone_costs_only_the_short_cuts():
    code = "import numba.core.caching as c; del c.IndexDataCacheFile; from segment.runtime import jit"
    assert python(f"{code}; print(jit.short_cuts)").stdout == "None\n"


def test_one_file_reaches_into_numba():
    sources = {path.name: path.read_text("utf-8") for path in (ROOT / "segment").rglob("*.py")}
    inner = re.compile(r"numba\.core(?! import event\n)|_nrt")  # the events are documented
    assert [name for name, text in sources.items() if inner.search(text)] == ["jit_shortcuts.py"]
