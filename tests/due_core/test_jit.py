"""The private parts of numba that due_core/jit.py relies on.

When these pass with a new release of numba, its upper bound in pyproject.toml can be raised.
"""

import importlib.util
import sys
import time
import tomllib
from pathlib import Path

import numba
import numpy as np
import pytest
from packaging.requirements import Requirement

from due_core import jit
from tests.helpers import ROOT

pytestmark = pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")

KERNELS = """
import numpy as np
from due_core.jit import kernel, seconds, subkernel

@subkernel
def first_of(values):
    return values[0]

@kernel
def reciprocal_of_first(values):
    return 1 / first_of(values)

@kernel
def allocate(size):
    return np.zeros(size).sum()

@kernel
def read_clock(clock, timespec):
    return seconds(clock, timespec)
"""


@pytest.fixture
def load_kernels(tmp_path, monkeypatch):
    """A function that imports KERNELS afresh, with a cache folder of the test's own."""
    monkeypatch.setattr(jit, "CACHE_FOLDER", tmp_path / "cache")
    source = tmp_path / "kernels.py"
    source.write_text(KERNELS)

    def load():
        spec = importlib.util.spec_from_file_location("guarded_kernels", source)
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, spec.name, module)  # numba's cache imports it by name
        spec.loader.exec_module(module)
        return module

    return load


def test_kernels_are_cached_in_our_folder_and_loaded_from_it(load_kernels):
    load_kernels().reciprocal_of_first(np.ones(1))
    again = load_kernels().reciprocal_of_first
    assert again(np.array([4.0])) == 0.25
    assert Path(again.stats.cache_path).is_relative_to(jit.CACHE_FOLDER)
    assert again.stats.cache_hits.total() == 1
    assert again.stats.cache_misses.total() == 0


def test_other_packages_keep_their_cache_folder(load_kernels, tmp_path, monkeypatch):
    theirs = str(tmp_path / "theirs")
    monkeypatch.setattr(numba.config, "CACHE_DIR", theirs)
    load_kernels()
    assert theirs == numba.config.CACHE_DIR


def test_reference_counting_is_off(load_kernels):
    """Without it numba cannot allocate, which is how it shows."""
    with pytest.raises(Exception, match=r"NRT|Only accept returning of array passed"):
        load_kernels().allocate(3)


def test_subkernels_are_inlined_and_have_no_wrappers(load_kernels):
    kernels = load_kernels()
    kernels.reciprocal_of_first(np.ones(1))
    (code,) = kernels.first_of.inspect_llvm().values()
    assert "alwaysinline" in code
    assert "cpython" not in code
    assert "cfunc" not in code


def test_division_by_zero_gives_infinity(load_kernels):
    assert load_kernels().reciprocal_of_first(np.zeros(1)) == np.inf


@pytest.mark.parametrize("clock", [jit.CPU_CLOCK, jit.WALL_CLOCK], ids=["cpu", "wall"])
def test_kernels_read_the_same_clocks_as_python(clock, load_kernels):
    read_clock = load_kernels().read_clock
    timespec = np.zeros(2, np.int64)
    read_clock(clock, timespec)  # compiles it
    before = time.clock_gettime(clock)
    reading = read_clock(clock, timespec)
    after = time.clock_gettime(clock)
    assert before <= reading <= after


def test_later_releases_of_numba_are_not_installed_unchecked():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    requirements = map(Requirement, project["dependencies"])
    (versions,) = (each.specifier for each in requirements if each.name == "numba")
    assert versions.contains(numba.__version__, prereleases=True)
    assert not versions.contains("99")
