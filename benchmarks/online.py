"""The latency of one new window, features included: ``python -m benchmarks.online``.

Each step makes a point of one window of 250 samples of mixed noise, scores it, and learns
from it. The detector remembers 500 windows. "Refit" calls ``fit`` on those instead, and must
find the same radius. pyRiemann's Potato does less: it moves a running mean by one step, and
neither forgets exactly nor proves anything.
"""

import time
from collections.abc import Callable

import numpy as np
from pyriemann.artifact_detection import Potato
from pyriemann.estimation import Covariances
from sklearn.base import clone

import siegel_manifolds as sm
from benchmarks.common import describe_machine, duration, header, row

MEMORY, WIDTH, N_STEPS, N_TRIMMED_STEPS = 500, 250, 300, 10
CASES = [("spd-affine", 0.0), ("upper", 0.0), ("autoregressive", 0.0), ("spd-affine", 0.05)]
FEATURES = {
    "spd-affine": sm.SiegelFeatures("spd"),
    "upper": sm.SiegelFeatures(),
    "autoregressive": sm.ReflectionCoefficients(order=2),
}


def timed(step: Callable[[np.ndarray], object], windows: np.ndarray) -> np.ndarray:
    times = []
    for window in windows:
        start = time.perf_counter()
        step(window[None])
        times.append(time.perf_counter() - start)
    return np.array(times)


def latencies(times: np.ndarray) -> list[str]:
    return [duration(value) for value in (np.median(times), times.mean(), times.max())]


def ball_row(space: str, contamination: float, windows: np.ndarray) -> list[str]:
    features = clone(FEATURES[space]).fit(windows[:MEMORY])
    ball = sm.MinimaxCenter(space, contamination=contamination, max_samples=MEMORY)
    ball.fit(features.transform(windows[:MEMORY]))
    passes = []

    def step(window: np.ndarray) -> None:
        point = features.transform(window)
        ball.decision_function(point)
        passes.append(ball.partial_fit(point).n_iter_)

    times = timed(step, windows[MEMORY:][: N_TRIMMED_STEPS if contamination else N_STEPS])
    refitted, points = clone(ball), ball.points_
    refit = timed(lambda _: refitted.fit(points), windows[:3]).min()
    np.testing.assert_allclose(ball.radius_, refitted.radius_, rtol=ball.tol)
    return [*latencies(times), f"{np.mean(np.equal(passes, 0)):.0%}", duration(refit)]


def potato_row(windows: np.ndarray) -> list[str]:
    features = Covariances()
    potato = Potato().fit(features.transform(windows[:MEMORY]))

    def step(window: np.ndarray) -> None:
        covariance = features.transform(window)
        potato.transform(covariance)
        potato.partial_fit(covariance, alpha=1 / MEMORY)

    return [*latencies(timed(step, windows[MEMORY:])), "", ""]


if __name__ == "__main__":
    describe_machine("pyriemann")
    header("channels", "detector", "median", "mean", "worst", "the ball stood", "refit")
    rng = np.random.default_rng(0)
    for n in (8, 32):
        windows = rng.normal(size=(n, n)) @ rng.normal(size=(MEMORY + N_STEPS, n, WIDTH))
        for space, contamination in CASES:
            trimmed = f", contamination {contamination}" if contamination else ""
            row(n, f"`{space}`{trimmed}", *ball_row(space, contamination, windows))
        row(n, "pyRiemann's `Potato`", *potato_row(windows))
