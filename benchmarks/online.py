"""The time of one update of a live detector: ``python -m benchmarks.online``.

Each update is one ``partial_fit`` with the point of 250 samples of 8 mixed channels. The detector
remembers 500 points. pyRiemann's Potato is timed on the covariances of the same windows, just
before each row. It does less: it moves a running mean by one step, and neither forgets exactly nor
proves anything. "From fit" is the largest difference from the radius of a fresh ``fit`` on the
remembered points, at every tenth update.
"""

import numpy as np
from pyriemann.artifact_detection import Potato
from sklearn.base import clone

import siegel_manifolds as sm
from benchmarks.common import describe_machine, duration, header, once, row

MEMORY, N_CHANNELS, WIDTH, N_UPDATES = 500, 8, 250, 500
FEATURES = {
    "spd-affine": sm.SiegelFeatures("spd"),
    "upper": sm.SiegelFeatures(),
    "autoregressive": sm.ReflectionCoefficients(order=2),
}
CASES = [("steady", space, share) for share in (0.0, 0.05) for space in FEATURES]
CASES += [("steady", "spd-affine", 0.1), ("steady", "upper", 0.1), ("drifting", "spd-affine", 0.05)]


def signal(kind: str) -> np.ndarray:
    rng, times = np.random.default_rng(0), np.arange(MEMORY + N_UPDATES)
    rates = np.linspace(-1e-3, 1e-3, N_CHANNELS) * (kind == "drifting")
    sources = np.exp(np.outer(times, rates))[..., None]
    sources = sources * rng.normal(size=(len(times), N_CHANNELS, WIDTH))
    return rng.normal(size=(N_CHANNELS, N_CHANNELS)) @ sources


def potato_time(windows: np.ndarray) -> float:
    covariances = windows @ windows.mT / WIDTH
    potato = Potato().fit(covariances[:MEMORY])
    later = covariances[MEMORY:, None]
    return np.mean([once(potato.partial_fit, point, alpha=1 / MEMORY) for point in later])


def measure(space: str, contamination: float, windows: np.ndarray) -> list[str]:
    points, peer = FEATURES[space].fit(windows[:MEMORY]).transform(windows), potato_time(windows)
    ball = sm.MinimaxCenter(space, contamination=contamination, max_samples=MEMORY)
    fresh, records = clone(ball), []
    ball.fit(points[:MEMORY])
    for point in points[MEMORY:, None]:
        records.append((once(ball.partial_fit, point), ball.n_iter_, ball.radius_))
    times, passes, radii = np.transpose(records)
    refits, errors = [], []
    for k in range(0, N_UPDATES, 10):
        refits.append(once(fresh.fit, points[k + 1 : k + 1 + MEMORY]))
        errors.append(abs(radii[k] / fresh.radius_ - 1))
    spans = np.median(times), times.mean(), times.max(), np.mean(refits), peer
    shares = f"{np.mean(passes == 0):.0%}", f"{max(errors):.1%}"
    return [*map(duration, spans), f"{times.mean() / peer:.1f}", *shares]


if __name__ == "__main__":
    describe_machine("pyriemann")
    times = "median", "mean", "worst", "a `fit`", "Potato's mean", "mean over Potato's"
    header("signal", "space", "contamination", *times, "the ball stood", "from `fit`")
    for kind, space, contamination in CASES:
        row(kind, f"`{space}`", contamination, *measure(space, contamination, signal(kind)))
