"""Whole steps at EEG sizes, beside pyRiemann: ``python -m benchmarks.eeg [n ...]``."""

import sys
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from pyriemann.classification import MDM
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace

import siegel_manifolds as sm
from benchmarks.common import describe_machine, duration, header, recording, row

N_WINDOWS = {8: 576, 22: 576, 64: 200, 128: 100}


class Timed(NamedTuple):
    """What a step returned, and how soon."""

    seconds: float
    answer: Any


def timed(function: Callable[[], Any]) -> Timed:
    """Return the least time of at least two calls."""
    times: list[float] = []
    while len(times) < 2 or sum(times[1:]) < 0.5:
        start = time.perf_counter()
        answer = function()
        times.append(time.perf_counter() - start)
    return Timed(min(times), answer)


def difference(ours: np.ndarray, theirs: np.ndarray, allowed: float) -> str:
    error = np.abs(ours - theirs).max() / np.abs(theirs).max()
    assert error <= allowed, error
    return f"differ by {error:.0e}"


def steps(n: int) -> Iterator[tuple[str, Timed, str, Timed, str]]:
    """Yield each of our steps with its peer, and how their answers compare."""
    windows, labels = recording(n, N_WINDOWS.get(n, 200))
    peer = timed(lambda: Covariances().fit_transform(windows))
    covariances = peer.answer
    plain = sm.SiegelFeatures("spd", whiten=False).fit_transform(windows)
    points = {"spd-affine": covariances}
    for model in ("spd", "upper"):
        ours = timed(lambda model=model: sm.SiegelFeatures(model).fit_transform(windows))
        answers = difference(plain, covariances, 1e-2) + " unwhitened" if model == "spd" else ""
        yield f'SiegelFeatures("{model}")', ours, "Covariances", peer, answers
    points["upper"] = ours.answer

    peer = timed(lambda: TangentSpace().fit_transform(covariances))
    for space, x in points.items():
        ours, answers = timed(lambda s=space, x=x: sm.TangentFeatures(s).fit_transform(x)), ""
        if space == "spd-affine":  # The two bases differ by a rotation.
            products = (features @ features.T for features in (ours.answer, peer.answer))
            answers = "inner products " + difference(*products, 1e-5)
        yield f'TangentFeatures("{space}")', ours, "TangentSpace", peer, answers

    peer = timed(lambda: MDM().fit(covariances, labels).predict(covariances))
    classifiers = [*((sm.MinimaxClassifier, s) for s in points), (sm.NearestMean, "spd-affine")]
    for kind, space in classifiers:
        model, x = kind(space), points[space]
        ours = timed(lambda model=model, x=x: model.fit(x, labels).predict(x))
        agreement = np.mean(ours.answer == peer.answer)
        assert agreement == 1 or kind is sm.MinimaxClassifier
        yield f'{kind.__name__}("{space}")', ours, "MDM", peer, f"{agreement:.1%} of labels agree"


if __name__ == "__main__":
    warnings.filterwarnings("error", message="The (ball|mean)")
    describe_machine("pyriemann")
    for n in map(int, sys.argv[1:] or N_WINDOWS):
        title = f"{N_WINDOWS.get(n, 200)} windows, n = {n}"
        header(title, "ours", "peer", "peer's time", "ratio", "answers")
        for name, ours, peer_name, peer, answers in steps(n):
            times = duration(ours.seconds), f"`{peer_name}`", duration(peer.seconds)
            row(f"`{name}`", *times, f"{peer.seconds / ours.seconds:.2g}×", answers)
