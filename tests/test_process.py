"""How the library behaves in a process: imports, threads, workers and the compile cache."""

import multiprocessing
import os
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from threadpoolctl import threadpool_info, threadpool_limits

import siegel_manifolds as sm
from siegel_manifolds.kernels.runtime.threads import (
    blas_on_one_thread,
    for_each_range,
    map_in_threads,
    n_threads,
)
from tests.catalogue import sample_for

PACKAGE = Path(sm.__file__).parent


def python(code, cwd=None, **variables):
    run = [sys.executable, "-c", code]
    result = subprocess.run(
        run,
        cwd=cwd,
        env=os.environ | {"PYTHONPATH": str(PACKAGE.parent)} | variables,
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stderr
    return result.stdout.strip()


def test_small_work_imports_little_and_changes_no_global_setting():
    python("""
import logging, random, sys, warnings
import geomstats, geomstats.geometry.spd_matrices, numpy as np, scipy.special

def settings():
    return list(warnings.filters), logging.root.level, np.geterr(), random.getstate()

before = settings()
import siegel_manifolds as sm
assert settings() == before
assert not {"numba", "sklearn", "matplotlib", "dask", "torch"} & set(sys.modules)

import sklearn.base, sklearn.utils.multiclass
before, draws = settings(), np.random.get_state()[1].copy()
points = sm.SiegelFeatures("klein").fit_transform(np.random.default_rng(0).random((300, 4, 50)))
for solver in ("exact", "bc"):
    sm.MinimaxCenter("klein", solver=solver, max_iter=20, contamination=0.1).fit_predict(points)
assert settings() == before and (np.random.get_state()[1] == draws).all()
assert "numba" not in sys.modules
""")


def test_one_setting_limits_threads(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    seen = []
    for_each_range(lambda *span: seen.append((threading.get_ident(), *span)), 5, 2)
    assert seen == [(threading.get_ident(), *span) for span in [(0, 2), (2, 4), (4, 5)]]


@pytest.mark.parametrize("workers", ["threads", "fork", "spawn"])
def test_calls_from_workers(workers):
    if workers not in ["threads", *multiprocessing.get_all_start_methods()]:
        pytest.skip(f"this system cannot {workers}")
    metric, points = sm.SiegelUpperSpace(4).metric, sample_for("upper", 20_000, 4)
    expected = [metric.dist(point, points) for point in points[:6]]
    if workers == "threads":
        pool = ThreadPoolExecutor(4)
    else:
        pool = ProcessPoolExecutor(2, multiprocessing.get_context(workers))
    with pool:
        assert_array_equal(
            list(pool.map(metric.dist, points[:6], [points] * 6, timeout=200)), expected
        )


@pytest.mark.parametrize("name", ["upper", "kobayashi", "klein"])
def test_kernels_leave_no_ordinary_pair_to_numpy(name, monkeypatch):
    metric, points = sm.get_space(name, 8).metric, sample_for(name, 2000, 8)
    for careful in ("_dist", "_log", "_exp") if name == "upper" else ("_dist",):
        monkeypatch.setattr(metric, careful, None)
    assert np.isfinite(metric.dist(points[0], points)).all()
    if name == "upper":
        assert np.isfinite(metric.exp(metric.log(points, points[0]), points[0])).all()


def test_importing_leaves_the_root_logger_to_the_user():
    printed = python("""
import logging, sys
import siegel_manifolds
logging.basicConfig(stream=sys.stdout, format="mine: %(message)s")
logging.info("hidden")
logging.warning("shown")
""")
    assert printed == "mine: shown"


def test_threadpoolctl_limits_threads(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    seen = set()
    with threadpool_limits(1):
        for_each_range(lambda *span: (seen.add(threading.get_ident()), time.sleep(0.01)), 8, 1)
    assert seen == {threading.get_ident()}
    with threadpool_limits(2):
        allowed = n_threads()
        with blas_on_one_thread():
            assert n_threads() == allowed
            assert {
                lib["num_threads"] for lib in threadpool_info() if lib["user_api"] == "blas"
            } == {1}
        assert n_threads() == allowed


LARGE_CALL = """
import numpy as np, siegel_manifolds as sm
def large_call():
    points = np.multiply.outer(np.full(20_000, 0.5), np.eye(4))
    print(sm.SiegelPoincareDisk(4).metric.dist(0 * points[0], points).max().round(4), flush=True)
"""
ANSWER = str(np.round(2 * np.log(3), 4))


def test_a_thread_that_outlives_the_main_one():
    code = """
import threading
threading.Thread(target=lambda: (threading.main_thread().join(), large_call())).start()
"""
    assert python(LARGE_CALL + code) == ANSWER


def test_numba_switched_off_in_its_config():
    assert python(LARGE_CALL + "import numba; numba.config.DISABLE_JIT = 1; large_call()") == ANSWER


@pytest.fixture
def tiny_kernel(tmp_path):
    """Return code that runs a kernel which compiles at once, and prints its cache hits."""
    (tmp_path / "tiny.py").write_text("def double(x, out):\n    out[0] = 2 * x\n")
    return f"""
import numpy as np
from siegel_manifolds import kernels
import siegel_manifolds.kernels.ops
kernels.ops.__path__.append({str(tmp_path)!r})
def run():
    out = np.zeros(1)
    kernels.cache.run("tiny", "double", 2.0, out)
    assert out[0] == 4
    return sum(len(kernel.stats.cache_hits) for kernel in kernels.cache._compiled.values())
"""


def test_a_damaged_cache_is_only_a_miss(tiny_kernel, tmp_path):
    code = """
from pathlib import Path
def again():
    kernels.cache._compiled.clear()
    return run()
assert (again(), again()) == (0, 1)
for pattern in ("*.nbi", "*.nbc"):
    for damage in (lambda code: b"", lambda code: code[: len(code) // 2], lambda code: b"text"):
        (file,) = Path().rglob(pattern)
        file.write_bytes(damage(file.read_bytes()))
        assert (again(), again()) == (0, 1)
for pattern in ("*.nbc", "*.nbi"):  # A folder in a file's place stops even root from writing.
    (file,) = Path().rglob(pattern)
    file.unlink()
    (file / "blocked").mkdir(parents=True)
    assert (again(), again()) == (0, 0)
"""
    python(tiny_kernel + code, tmp_path, NUMBA_CACHE_DIR=str(tmp_path / "cache"))


def test_a_read_only_install_compiles_once(tiny_kernel, tmp_path):
    (tmp_path / "__pycache__").touch()
    variables = {"XDG_CACHE_HOME": str(tmp_path), "HOME": str(tmp_path), "NUMBA_CACHE_DIR": ""}
    assert [python(tiny_kernel + "print(run())", **variables) for _ in range(2)] == ["0", "1"]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
def test_a_fork_during_a_compilation(tiny_kernel):
    code = """
import os, signal, threading, time
build, started = kernels.cache._build, threading.Event()
def slow_build(*arguments):
    started.set()
    time.sleep(0.3)
    return build(*arguments)
kernels.cache._build = slow_build
threading.Thread(target=run).start()
started.wait()
if not os.fork():
    signal.alarm(120)
    run()
    os._exit(0)
print(os.wait()[1])
"""
    assert python(tiny_kernel + code) == "0"


def test_tasks_side_by_side_share_the_threads():
    allowed = n_threads()
    assert list(map_in_threads(lambda _: n_threads(), range(allowed))) == [1] * allowed
    assert n_threads() == allowed


@pytest.mark.parametrize("classifier", [sm.NearestMean, sm.MinimaxClassifier])
def test_classes_side_by_side_give_the_centres_of_one_thread(classifier):
    points, labels = sample_for("upper", 900, 4), np.arange(900) % 3
    with threadpool_limits(1):
        expected = classifier().fit(points, labels).centers_
    assert_allclose(classifier().fit(points, labels).centers_, expected, atol=1e-9)
