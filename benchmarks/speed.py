"""Time the library beside its peers, on the same data and cores, and check the answers.

Run ``python -m benchmarks.speed`` with the ``bench`` extra.
"""

from collections.abc import Callable
from functools import partial

import geoopt
import numpy as np
import torch
from geomstats.geometry.siegel import Siegel
from geoopt.manifolds.siegel.vvd_metrics import SiegelMetricType
from numpy.testing import assert_allclose
from pyriemann.geometry.distance import pairwise_distance

import siegel_manifolds as sm
from benchmarks.common import best_time, describe_machine, duration, emg_windows, header, row
from siegel_manifolds import kernels
from siegel_manifolds.kernels.threads import n_threads

N_POINTS = 20_000


def geoopt_dist(a: np.ndarray, b: np.ndarray, metric: str = "riem") -> Callable[[], np.ndarray]:
    manifold = geoopt.manifolds.UpperHalf(metric=SiegelMetricType(metric), rank=a.shape[-1])
    return partial(manifold.dist, torch.from_numpy(a), torch.from_numpy(b))


def compare(work: str, peer: str, ours: float, theirs: float, target: float) -> None:
    ratio = theirs / ours
    verdict = f"{target:g}×" if ratio >= target else f"{target:g}× **missed**"
    row(work, duration(ours), peer, duration(theirs), f"{ratio:.{int(ratio < 10)}f}×", verdict)


def distances() -> dict[int, float]:
    """Print one row per metric and size, per pair; return our Riemannian times."""
    times = {}
    for n, target in [(2, 10), (4, 10), (8, 10), (16, 3), (32, 1.5)]:
        space = sm.SiegelUpperSpace(n)
        points = space.random_point(N_POINTS, random_state=0)
        ours, peer = partial(space.metric.dist, points[0], points), geoopt_dist(points[0], points)
        assert_allclose(ours()[1:], peer()[1:], rtol=1e-7)
        times[n], theirs = best_time(ours) / N_POINTS, best_time(peer) / N_POINTS
        compare(f"Riemannian `dist`, n = {n}", "geoopt", times[n], theirs, target)
        for name, model in [("Kobayashi", "poincare"), ("Hilbert", "klein")] if n <= 8 else []:
            metric = sm.get_space("kobayashi" if model == "poincare" else model, n).metric
            images = sm.convert(points, "upper", model)
            ours = partial(metric.dist, images[0], images)
            if model == "poincare":
                expected = geoopt_dist(points[0], points, "finf")()[:, 0]
            else:  # No peer has this distance.
                with kernels.forced(False):
                    expected = ours()
            assert_allclose(ours()[1:], expected[1:], rtol=1e-7)
            compare(f"{name} `dist`, n = {n}", "geoopt", best_time(ours) / N_POINTS, theirs, 6)
    return times


def small_and_pairwise() -> None:
    space = sm.SiegelUpperSpace(8)
    points = space.random_point(1000, random_state=0)
    ours, peer = partial(space.metric.dist, *points[:2]), geoopt_dist(*points[:2])
    assert_allclose(ours(), peer(), rtol=1e-7)
    compare("one pair, n = 8", "geoopt", best_time(ours), best_time(peer), 1)
    peer = partial(pairwise_distance, points.imag.copy(), metric="riemann")
    assert_allclose(space.metric.dist_pairwise(1j * points.imag), peer(), atol=1e-9)
    ours = partial(space.metric.dist_pairwise, points)
    compare("`dist_pairwise`, 1,000 points", "pyRiemann", best_time(ours), best_time(peer), 2)


def exp_and_log(count: int = 2000) -> None:
    space, peer = sm.SiegelPoincareDisk(8), Siegel(8).metric
    points, bases = space.random_point(2 * count, 0.5, random_state=0).reshape(2, count, 8, 8)
    for title, base in [("one base point", bases[0]), ("a base point each", bases)]:
        for name, argument in [("log", points), ("exp", space.metric.log(points, base))]:
            ours, theirs = (partial(getattr(m, name), argument, base) for m in (space.metric, peer))
            assert_allclose(ours(), theirs(), atol=1e-6)
            times = best_time(ours) / count, best_time(theirs) / count
            compare(f"`{name}`, n = 8, {title}", "geomstats", *times, 200)


def balls() -> None:
    windows = emg_windows()
    upper = sm.SiegelFeatures().fit_transform(windows)
    one_pass = best_time(geoopt_dist(upper[0], upper))
    print(f"\nOne geoopt pass over the {len(upper):,} EMG points: {duration(one_pass)}")
    header("fit", "time", "geoopt passes", "target")
    for solver, name, model, target in [
        ("bc", "upper", "upper", 7),
        ("bc", "klein", "klein", 7),
        ("exact", "upper", "upper", 3),
        ("exact", "kobayashi", "poincare", 15),
        ("exact", "klein", "klein", 15),
    ]:
        ball = sm.MinimaxCenter(name, solver=solver)
        seconds = best_time(partial(ball.fit, sm.convert(upper, "upper", model)))
        title = "1,000 BC steps" if solver == "bc" else f"exact, {ball.n_iter_} passes"
        verdict = f"{target}" if seconds <= target * one_pass else f"{target} **missed**"
        row(f"`{name}`, {title}", duration(seconds), f"{seconds / one_pass:.2g}", verdict)


def flop_rates(times: dict[int, float]) -> None:
    """Count the textbook operations of a Riemannian distance.

    In units of n³: 2/3 to factor and invert, 4 to whiten, 4 for the Gram matrix and 16/3
    to make it tridiagonal. Its eigenvalues then take about 12 n².
    """
    matrix = np.random.default_rng(0).random((3000, 3000))
    header("work", "GFLOP/s")
    row("`dgemm`, order 3,000", f"{2 * 3000**3 / best_time(lambda: matrix @ matrix) / 1e9:.0f}")
    for n, seconds in times.items():
        row(f"Riemannian `dist`, n = {n}", f"{(14 * n**3 + 12 * n**2) / seconds / 1e9:.1f}")


if __name__ == "__main__":
    torch.set_num_threads(n_threads())
    describe_machine("geoopt", "torch", "pyriemann", "geomstats")
    header("work", "ours", "peer", "peer's time", "ratio", "target")
    riemannian_times = distances()
    small_and_pairwise()
    exp_and_log()
    balls()
    flop_rates(riemannian_times)
