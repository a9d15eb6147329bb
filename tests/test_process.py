"""How the library behaves in a process: imports, threads, workers and the compile cache."""

import ast
import multiprocessing
import os
import shutil
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import siegel_manifolds as sm
from siegel_manifolds.kernels.threads import for_each_range
from tests.catalogue import sample_for

PACKAGE = Path(sm.__file__).parent


def python(code, cwd=None, **variables):
    run = [sys.executable, "-c", code]
    result = subprocess.run(
        run, cwd=cwd, env=os.environ | variables, capture_output=True, text=True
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
assert not {"numba", "sklearn", "matplotlib", "dask"} & set(sys.modules)

import sklearn.base, sklearn.utils.multiclass
before, draws = settings(), np.random.get_state()[1].copy()
points = sm.SiegelFeatures("klein").fit_transform(np.random.default_rng(0).random((300, 4, 50)))
for solver in ("exact", "bc"):
    sm.MinimaxCenter("klein", solver=solver, max_iter=20, contamination=0.1).fit_predict(points)
assert settings() == before and (np.random.get_state()[1] == draws).all()
assert "numba" not in sys.modules
""")


def test_a_read_only_install_compiles_once(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / PACKAGE.name, ignore=shutil.ignore_patterns("__pycache__"))
    # A file in the folder's place stops even root from writing there.
    (tmp_path / PACKAGE.name / "kernels" / "__pycache__").touch()
    code = """
import numpy as np, siegel_manifolds as sm
sm.SiegelPoincareDisk(8).metric.dist(np.zeros((8, 8)), np.zeros((2000, 8, 8)))
print(sum(len(kernel.stats.cache_hits) for kernel in sm.kernels.cache._compiled.values()))
"""
    variables = {"XDG_CACHE_HOME": str(tmp_path), "HOME": str(tmp_path), "NUMBA_CACHE_DIR": ""}
    assert [python(code, tmp_path, **variables) for _ in range(2)] == ["0", "1"]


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


def test_imports_point_down_the_layers():
    layers = ["inputs", "linalg", "kernels", "geometry", "signals", "solvers", "learning"]
    for file in PACKAGE.glob("*/**/*.py"):
        level = layers.index(file.relative_to(PACKAGE).parts[0])
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith(PACKAGE.name):
                for alias in node.names:
                    layer = f"{node.module}.{alias.name}".split(".")[1]
                    assert layer == "_old_pickles" or layers.index(layer) <= level, file
