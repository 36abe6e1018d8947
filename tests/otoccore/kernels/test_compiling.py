"""A fault in the compiler's cache never costs a job."""

import runpy
import signal
import sys
from pathlib import Path
from types import ModuleType

import numpy as np
import pytest
from numba.core import caching
from numba.core.dispatcher import _FunctionCompiler

from otoccore.kernels._compiling import compiled


@pytest.fixture
def run(monkeypatch):
    """Runs a loop that is new to this process, and gives its result and whether it was cached."""
    monkeypatch.setitem(sys.modules, "loop", ModuleType("loop"))
    monkeypatch.setattr("numba.config.CACHE_DIR", "")

    def run(factor=2):
        file, text = Path("loop.py").resolve(), f"def scale(x):\n    x[0] *= {factor}\n"
        if not file.exists() or file.read_text() != text:
            file.write_text(text)
        loop = compiled(runpy.run_path(str(file), run_name="loop")["scale"])
        loop(x := np.ones(1))
        return x[0], bool(loop.stats.cache_hits)

    return run


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize(
    "damage", [lambda x: b"", lambda x: x[: len(x) // 2], lambda x: x[:-90] + bytes(9) + x[-81:]]
)
def test_a_damaged_entry_is_compiled_again(run, suffix, damage):
    assert [run(), run()] == [(2, False), (2, True)]
    (file,) = Path().rglob(f"*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    assert [run(), run()] == [(2, False), (2, True)]


@pytest.mark.parametrize("killed", [False, True])
def test_a_failed_write_neither_stops_the_job_nor_revives_old_code(run, killed, monkeypatch):
    def write(*_):
        if not killed:
            raise OSError(28, "No space left on device")

    run(2)
    with monkeypatch.context() as patch:
        patch.setattr(caching.IndexDataCacheFile, "_save_data", write)
        assert run(30) == (30, False)
    assert [run(30), run(30)] == [(30, False), (30, True)]


def test_a_loop_compiles_where_nothing_can_be_cached(run, monkeypatch):
    monkeypatch.setattr(caching.CacheImpl, "_locator_classes", [])
    assert [run(), run()] == [(2, False), (2, False)]


def test_ctrl_c_is_raised_once_the_compiler_is_done(run, monkeypatch):
    honest = _FunctionCompiler.compile
    monkeypatch.setattr(
        _FunctionCompiler, "compile", lambda *x: signal.raise_signal(signal.SIGINT) or honest(*x)
    )
    with pytest.raises(KeyboardInterrupt):
        run()
    assert run() == (2, True)
