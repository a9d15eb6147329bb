"""The time from a signal to tangent features, and how the lattice's time grows.

The windows are mixed autoregressive noise of 8 channels by 256 samples. pyRiemann's delayed
covariances span the same 7 lags as the reflection coefficients.
"""

import time

import numpy as np
from pyriemann.estimation import TimeDelayCovariances
from pyriemann.tangentspace import TangentSpace
from scipy.signal import lfilter
from sklearn.pipeline import make_pipeline
from statsmodels.tsa.stattools import pacf_burg

import siegel_manifolds as sm
from benchmarks.common import best_time, describe_machine, duration, header, row

COUNT, N, WIDTH, ORDER = 1000, 8, 256, 7
rng = np.random.default_rng(0)


def simulate(count: int, width: int = WIDTH) -> np.ndarray:
    sources = lfilter([1], [1, -0.9, 0.4], rng.normal(size=(count, N, width)))
    return rng.normal(size=(N, N)) @ (sources * rng.lognormal(0, 0.3, (count, N, 1)))


def lattice_time(windows: np.ndarray, order: int) -> float:
    return best_time(lambda: sm.ReflectionCoefficients(order).fit_transform(windows))


describe_machine("pyriemann")
windows = simulate(COUNT)

# The two pipelines give different features, so the answers are checked where a peer has ours.
long = simulate(1, 100_000)[:, :1]
found = sm.ReflectionCoefficients(ORDER, shrinkage=0).fit_transform(long)[0, 1:, 0, 0]
difference = np.abs(found - pacf_burg(long[0, 0], ORDER)[0][1:]).max()
assert difference < 1e-6
print(f"At one channel, the coefficients are within {difference:.1g} of statsmodels' Burg.")

ours = make_pipeline(sm.ReflectionCoefficients(ORDER), sm.TangentFeatures("autoregressive"))
our_time, peer_times = best_time(lambda: ours.fit_transform(windows)), []
for _ in range(2):
    start = time.perf_counter()
    make_pipeline(TimeDelayCovariances(ORDER + 1), TangentSpace()).fit_transform(windows)
    peer_times.append(time.perf_counter() - start)
header(f"{COUNT:,} windows to tangent features", "time", "pyRiemann's time over it")
row(f"`ReflectionCoefficients({ORDER})`", duration(our_time), f"{min(peer_times) / our_time:.1f}")
row(f"`TimeDelayCovariances({ORDER + 1})`", duration(min(peer_times)), 1)

header("windows", "order", "to points", "to tangent features", "per window and order")
for count, order in [(COUNT, ORDER), (10 * COUNT, ORDER), (COUNT, 10 * ORDER)]:
    windows = simulate(count)
    ours.set_params(reflectioncoefficients__order=order)
    whole = best_time(lambda windows=windows: ours.fit_transform(windows))
    times = lattice_time(windows, order), whole, whole / count / order
    row(f"{count:,}", order, *map(duration, times))
