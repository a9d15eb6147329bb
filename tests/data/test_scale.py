"""Data that must not be copied, or gathered."""

import pickle
import threading
import time
import tracemalloc

import dask
import dask.array as da
import numpy as np
import pytest
from dask.distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal

import siegel_manifolds as sm
from tests.catalogue import sample_for


def peak_bytes(function):
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.fixture(scope="module")
def million(tmp_path_factory):
    file = tmp_path_factory.mktemp("scale") / "points.npy"
    points, seeds = (
        np.lib.format.open_memmap(file, "w+", complex, (10**6, 4, 4)),
        sample_for("upper", 1000, 4),
    )
    for k, block in enumerate(points.reshape(1000, 1000, 4, 4)):
        block[:] = seeds + seeds[k]
    sm.MinimaxCenter(contamination=0.1).fit(points[:10_000])  # Loads the kernel.
    yield np.load(file, mmap_mode="r")
    file.unlink()


@pytest.mark.parametrize("options", [{}, {"solver": "bc", "max_iter": 20}, {"contamination": 0.01}])
def test_a_memory_mapped_million_is_streamed(million, options):
    ball = sm.MinimaxCenter(**options)
    assert peak_bytes(lambda: ball.fit(million).predict(million)) < million.nbytes / 2


def test_pairwise_calls_need_little_more_than_their_output(million):
    metric, points = sm.SiegelUpperSpace(4).metric, million[:2000]
    assert peak_bytes(lambda: metric.dist_pairwise(points)) < 1.25 * 8 * 2000**2
    assert peak_bytes(lambda: metric.dist_matrix(points, points)) < 1.25 * 8 * 2000**2


@pytest.mark.parametrize("name", ["upper", "klein", "spd-affine"])
@pytest.mark.parametrize("solver", ["exact", "bc"])
def test_dask_gives_the_ball_of_the_array_in_memory(name, solver):
    points = sample_for(name, 900, 2)
    lazy = da.from_array(points, chunks=((0, 1, 299, *[30] * 20), 1, 2))
    balls = [sm.MinimaxCenter(name, solver=solver, max_iter=40).fit(x) for x in (points, lazy)]
    assert balls[1].radius_ == pytest.approx(balls[0].radius_, rel=1e-9)
    assert_array_equal(balls[1].support_, balls[0].support_)
    for method in ("score_samples", "decision_function", "predict"):
        result = getattr(balls[1], method)(lazy)
        assert isinstance(result, da.Array)
        assert_allclose(result.compute(), getattr(balls[1], method)(points), atol=1e-12)


@pytest.mark.parametrize("solver", ["exact", "bc"])
def test_only_a_few_points_of_each_pass_reach_the_client(solver):
    points, received = sample_for("upper", 20_000, 2), []

    def scheduler(graph, keys, **options):
        result = dask.get(graph, keys)
        received.append(len(pickle.dumps(result)))
        return result

    with dask.config.set(scheduler=scheduler):
        sm.MinimaxCenter(solver=solver, max_iter=10).fit(da.from_array(points, (1000, 2, 2)))
    assert 0 < max(received) < points.nbytes / 40


@pytest.mark.parametrize("name", ["upper", "spd-affine"])
def test_dask_errors(name):
    points = sample_for(name, 100, 2)
    ball, good = sm.MinimaxCenter(name).fit(points), da.from_array(points.copy(), chunks=(10, 2, 2))
    points[[57, 93]] = np.nan
    bad = da.from_array(points, chunks=(10, 2, 2))
    for call in (lambda: ball.fit(bad), ball.predict(bad[:90]).compute):
        with pytest.raises(ValueError, match=r"X\[57\] is not finite"):
            call()
    with pytest.raises(ValueError, match="contamination must be 0 for a Dask array"):
        sm.MinimaxCenter(name, contamination=0.1).fit(good)
    with pytest.raises(TypeError, match="only MinimaxCenter takes"):
        sm.KCenters(name).fit(good)
    with pytest.raises(ValueError, match="compute_chunk_sizes"):
        ball.fit(good[good[:, 0, 0].real > 0])


def test_a_cluster_survives_a_worker_restart(tmp_path):
    points = sample_for("upper", 4000, 2)
    np.save(tmp_path / "points.npy", points)
    started, restarted = tmp_path / "started", tmp_path / "restarted"

    def load(block_id):
        """Hold the first pass open until a worker has been restarted."""
        started.touch()
        deadline = time.monotonic() + 120
        while not restarted.exists() and time.monotonic() < deadline:
            time.sleep(0.05)
        return np.load(tmp_path / "points.npy").reshape(8, 500, 2, 2)[block_id[0]]

    lazy = da.map_blocks(load, chunks=((500,) * 8, (2,), (2,)), meta=points[:0])
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        before, ball = set(client.nthreads()), sm.MinimaxCenter()
        fit = threading.Thread(target=ball.fit, args=(lazy,))
        fit.start()
        while not started.exists() and fit.is_alive():
            time.sleep(0.05)
        client.restart_workers([min(before)], timeout=60)
        assert fit.is_alive()
        restarted.touch()
        fit.join(120)
        assert set(client.nthreads()) != before
        assert ball.predict(lazy).min().compute() == 1
    assert ball.radius_ == pytest.approx(sm.MinimaxCenter().fit(points).radius_, rel=1e-9)
