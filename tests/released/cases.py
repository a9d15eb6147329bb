"""What a release stores and offers.

To record a new format, run ``python -m tests.released.cases FOLDER`` with that release installed.
"""

import inspect
import json
import pickle
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from geomstats.geometry.euclidean import Euclidean
from geomstats.geometry.hpd_matrices import HPDMatrices
from geomstats.geometry.hyperboloid import Hyperboloid
from geomstats.geometry.nfold_manifold import NFoldManifold
from geomstats.geometry.product_manifold import ProductManifold
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import siegel_manifolds as sm
from siegel_manifolds import visualization

FITTED = "fitted", "embedded", "streaming", "recentering", "learning", "watching", "monitor"
LABELS = np.array(["a", "b"] * 6)
NAMES = ["upper", "poincare", "kobayashi", "klein", "frobenius"]
NAMES += ["spd-affine", "spd-log-euclidean", "spd-bures-wasserstein", "spd-thompson"]


def _spaces():
    yield from ((name, name) for name in NAMES)
    finsler = sm.SiegelKleinDisk(2, symmetric=False)
    yield "finsler", finsler.equip_with_metric(sm.SiegelFinslerMetric, weights=[2, 1])
    yield "product", ProductManifold([sm.SiegelUpperSpace(2), sm.SiegelPoincareDisk(2)])
    yield "nfold", NFoldManifold(Hyperboloid(2), 2)
    yield "hpd", HPDMatrices(2)
    yield "registered", "recorded-euclidean"
    yield "hpd-affine", "hpd-affine"
    yield "autoregressive", "autoregressive"
    kahler = sm.AutoregressiveSpace(2, 2, equip=False)
    yield "kahler", kahler.equip_with_metric(sm.AutoregressiveMetric, weights="kahler")


def _multiscale(windows):
    for k, options in enumerate([{"order": 1}, {"order": 2, "lags": [1, 3], "mean_weight": 1.0}]):
        features = sm.MultiscaleFeatures(**options)
        yield f"fitted MultiscaleFeatures {k}", clone(features).fit(windows), windows
        yield f"unfitted MultiscaleFeatures {k}", features, windows
        for last in sm.NearestMean, sm.TangentFeatures, sm.MinimaxCenter:
            pipeline = make_pipeline(clone(features), last("multiscale")).fit(windows, LABELS)
            yield f"fitted pipeline multiscale {last.__name__} {k}", pipeline, windows
    points = clone(features).fit_transform(windows)
    yield "space multiscale", sm.MultiscaleSpace.from_points(points), points


def _still_learning():
    """Yield estimators that `answers` will teach more."""
    days = np.repeat(["mon", "tue"], 6)
    for name in ("upper", "kobayashi", "spd-affine", "autoregressive"):
        points = sm.get_space(name, 2).random_point(24)
        model = sm.Recentering(name, unseen="batch").fit(points[:12], LABELS, sample_domain=days)
        yield f"recentering {name}", model, points[12:]
        if name != "kobayashi":
            yield f"learning {name}", sm.NearestMean(name).fit(points[:12], LABELS), points[12:]


def _watching():
    """Yield monitors that are in the middle of a stream."""
    signal = np.random.normal(size=(1600, 3))
    signal[1400:, 1] *= 3
    for k, options in enumerate([{}, {"step": 7, "follow": 200}]):
        monitor = sm.Monitor(20, **options).fit(signal[:1200])
        monitor.update(signal[1200:1303])
        yield f"watching {k}", monitor, signal[1303:]


def _log(n_rows, zone=None):
    """Return a plant's log: three sensors that are read every minute, and a column of dates."""
    noise = np.random.normal(size=(n_rows + 1, 3))
    log = pd.DataFrame(noise[1:] + 0.6 * noise[:-1] + [20, 0, -3], columns=["flow", "heat", "hum"])
    log.insert(0, "when", pd.date_range("2024-03-30", periods=n_rows, freq="min", tz=zone))
    return log


def _columns(log):
    """Return a log as arrays, so that the data of a record open in any version of pandas."""
    when = log["when"]
    zone = None if when.dt.tz is None else str(when.dt.tz)
    stamps = when if zone is None else when.dt.tz_convert(None)
    return zone, stamps.to_numpy(), log[["flow", "heat", "hum"]].to_numpy()


def as_log(zone, stamps, values):
    """Undo `_columns`."""
    log = pd.DataFrame(values, columns=["flow", "heat", "hum"])
    log.insert(
        0, "when", stamps if zone is None else pd.to_datetime(stamps, utc=True).tz_convert(zone)
    )
    return log


def _monitors():
    """Yield monitors of dated logs: fitted, and in the middle of a live recording."""
    for title, zone, options in [
        ("plain", None, {"width": 20}),
        ("zoned", "Europe/Paris", {"width": "20min", "step": "4min", "follow": "4h"}),
        ("chosen", None, {"width": 20, "channels": ["hum", "flow"], "max_windows": 40}),
    ]:
        log = _log(2000, zone)
        log.loc[1580:1800, "hum"] += 8
        healthy = [log[:700], log[760:1400]] if title == "chosen" else log[:1400]
        monitor = sm.Monitor(**options).fit(healthy)
        yield f"monitor fitted {title}", monitor, _columns(log[1400:])
        monitor.update(log[1400:1633])
        yield f"monitor live {title}", monitor, _columns(log[1633:])


def _windows():
    """Yield windows of arrays and of logs, whole and as a selection."""
    arrays = {"ann": np.random.normal(size=(90, 2)), "bob": np.random.normal(size=(50, 2))}
    yield "windows arrays", sm.cut_windows(arrays, 20, 10, labels=["rest", "walk"]), None
    log = _log(300, "Europe/Paris").drop(range(100, 130))
    log["state"] = np.where(log.index < 200, "idle", "busy")
    log.loc[40, "heat"] = np.nan
    windows = sm.cut_windows(log, "20min", labels="state")
    yield "windows log", windows, None
    yield "windows selection", windows[[7, 2]], None
    timed = pd.DataFrame(np.random.normal(size=(100, 2)).astype(np.float32), columns=["x", "y"])
    yield "windows timed", sm.cut_windows(timed.assign(time_ms=4 * timed.index), "80ms"), None
    log = _log(400)
    features = sm.SiegelFeatures().fit(sm.cut_windows(log, 40))
    yield "fitted SiegelFeatures on a log", features, sm.cut_windows(log, 40)


def _laws():
    """Yield Gaussians, their mixtures and k-means."""
    for name in ("upper", "spd-affine", "autoregressive"):
        space = sm.get_space(name, 2)
        points = space.random_point(40)
        yield f"law riemannian {name}", sm.RiemannianGaussian(space, points[0], 0.3), points
        yield f"fitted KMeans {name}", sm.KMeans(name, 2, random_state=0).fit(points), points
        for kind in ("riemannian", "wrapped"):
            mixture = sm.GaussianMixture(name, 2, kind=kind, random_state=0).fit(points)
            yield f"fitted GaussianMixture {kind} {name}", mixture, points
        yield f"law wrapped {name}", mixture.components_[0], points


def objects():
    """Yield a name, an object to store, and data to question it with."""
    np.random.seed(0)
    sm.register_metric("recorded-euclidean", Euclidean)
    for name, space in _spaces():
        equipped = sm.get_space(space, 2) if isinstance(space, str) else space
        points = equipped.random_point(12)
        yield f"space {name}", equipped, points
        yield f"metric {name}", equipped.metric, points
        yield f"tree {name}", sm.VantagePointTree(space, points), points
        estimators = [
            sm.MinimaxCenter(space, max_iter=30, contamination=0.1),
            sm.MinimaxClassifier(space, max_iter=30),
            sm.KCenters(space, random_state=0, max_iter=1),
            sm.PairwiseDistances(space),
        ]
        if name not in ("kobayashi", "klein", "spd-thompson", "finsler"):
            estimators += [sm.TangentFeatures(space), sm.NearestMean(space)]
        for estimator in estimators:
            title = f"{type(estimator).__name__} {name}"
            yield f"fitted {title}", clone(estimator).fit(points, LABELS), points
            if name in ("upper", "product", "registered"):
                yield f"unfitted {title}", estimator, points

    windows = np.random.normal(size=(12, 3, 40)) * [[1], [0.01], [5]]
    for k, options in enumerate(
        [
            {},
            {"model": "klein", "real_part": "lag", "scale": 2.0},
            {"model": "spd", "shrinkage": 0.1, "whiten": False},
            {"model": "poincare", "shrinkage": 0.1},
        ]
    ):
        yield f"fitted SiegelFeatures {k}", sm.SiegelFeatures(**options).fit(windows), windows
        if k < 3:  # A new fit with whitening and shrinkage has a corrected formula.
            yield f"unfitted SiegelFeatures {k}", sm.SiegelFeatures(**options), windows
    complex_windows = windows + 1j * np.random.normal(size=windows.shape)
    for k, (options, data) in enumerate(
        [
            ({}, windows),
            ({"order": 2, "lag": 3, "shrinkage": "auto"}, complex_windows),
            ({"order": 1, "shrinkage": 0.0, "whiten": False}, windows),
        ]
    ):
        features = sm.ReflectionCoefficients(**options)
        yield f"fitted ReflectionCoefficients {k}", clone(features).fit(data), data
        yield f"unfitted ReflectionCoefficients {k}", features, data
    pipeline = make_pipeline(sm.ReflectionCoefficients(2), sm.NearestMean("autoregressive"))
    yield "fitted pipeline autoregressive", pipeline.fit(windows, LABELS), windows
    yield from _multiscale(windows)
    yield from _still_learning()
    yield from _watching()

    table = np.abs(np.subtract.outer(np.arange(8.0), np.arange(8.0))) ** 0.8
    for space in ("kobayashi", "upper", "klein", "spd-affine", Hyperboloid(2)):
        model = sm.MetricEmbedding(space, 2, max_iter=100, random_state=0).fit(table)
        title = space if isinstance(space, str) else "hyperboloid"
        yield f"embedded {title}", model, table

    stream = sm.SiegelUpperSpace(2).random_point(24)
    for title, options in [
        ("all", {}),
        ("latest", {"max_samples": 10}),
        ("trimmed", {"contamination": 0.1}),
        ("equipped", {"space": sm.SiegelUpperSpace(2).equip_with_metric(sm.KobayashiMetric)}),
        ("calibrated", {"false_alarm_rate": 0.2}),
        ("walk", {"solver": "bc", "max_iter": 30}),
    ]:
        ball = sm.MinimaxCenter(**options).fit(stream[:8]).partial_fit(stream[8:12])
        yield f"streaming {title}", ball, stream[12:]

    signal = np.random.normal(size=(240, 2))
    cut = FunctionTransformer(sm.sliding_windows, kw_args={"width": 20})
    pipeline = make_pipeline(cut, sm.SiegelFeatures(), sm.MinimaxCenter())
    yield "fitted pipeline", pipeline.fit(signal), signal

    upper = sm.SiegelUpperSpace(2).random_point(12)
    yield "map Cayley", sm.CayleyMap(), upper
    yield "map Klein", sm.PoincareToKlein(), sm.convert(upper, "upper", "poincare")
    yield "group symplectic", sm.SymplecticGroup(2), upper
    yield "bare unequipped", sm.SiegelUpperSpace(2, equip=False), upper
    yield from _monitors()
    yield from _windows()
    yield from _laws()


def answers(name, stored, data):
    """Return what a user would ask of an object."""
    kind = name.split()[0]
    if kind == "space":
        return [stored.belongs(data), *answers("metric", stored.metric, data)]
    if kind == "metric":
        return [np.real(stored.dist(data[0], data[1:])), stored.log(data[1:], data[0])]
    if kind == "tree":
        return [*stored.nearest(data[:3], 3), *stored.farthest(data[0]), stored.points]
    if kind == "map":
        return [stored(data), stored.inverse(stored(data))]
    if kind == "group":
        return [stored.act(stored.translation(data[0]), data)]
    if kind == "bare":
        return [stored.equip_with_metric().metric.dist(data[0], data[1:])]
    if kind == "law":
        return [stored.logpdf(data)]
    if kind == "embedded":
        return [stored.embedding_, stored.transform(data[:3])]
    if kind == "streaming":
        stored.partial_fit(data[:1]).partial_fit(data[1:])
        return [stored.radius_, stored.n_samples_seen_, stored.points_]
    if kind == "recentering":
        known = stored.transform(data, sample_domain="mon")
        unknown = stored.transform(data, sample_domain="wed")
        stored.partial_fit(data, sample_domain="wed")
        return [known, unknown, stored.transform(data, sample_domain="wed")]
    if kind == "learning":
        return [stored.predict_proba(data), stored.partial_fit(data, LABELS).centers_]
    if kind == "watching":
        return [stored.update(data), stored.p_values(data), stored.channel_shares(data)]
    if kind == "monitor":
        log = as_log(*data)
        alarms = [f"{a.start} {a.end} {a.channel} {a.change}" for a in stored.alarms(log)]
        current = stored.current_alarm_
        since = "" if current is None else f"{current.start} {current.channel}"
        return [since, stored.update(log), stored.p_values(log), alarms]
    if kind == "windows":
        times = [str(stamp) for stamp in (*stored.start, *stored.end)]
        told = repr((stored.channels, stored.rate, stored.left_out))
        return [np.asarray(stored), stored.labels, stored.groups, times, told]
    if kind == "unfitted":
        stored.fit(data, LABELS)
    methods = ["predict", "decision_function", "score_samples"]
    methods += [] if isinstance(stored, sm.MinimaxClassifier) else ["transform"]
    if kind == "unfitted" and isinstance(stored, sm.TangentFeatures):  # A new fit has any basis.
        return [np.linalg.norm(stored.transform(data), axis=1)]
    found = [getattr(stored, method)(data) for method in methods if hasattr(stored, method)]
    if isinstance(stored, sm.TangentFeatures):
        found.append(stored.inverse_transform(0.5 * found[-1]))
    if kind == "fitted" and hasattr(stored, "predict_proba"):
        found.append(stored.predict_proba(data))
    return found


def fitted_attributes(stored):
    attributes = vars(stored).items()
    return {k: v for k, v in attributes if k[-1] == "_" != k[0] and k != "space_"}


def signatures():
    """Return every public function's, class's and method's parameters; None for a property."""

    def parameters(function):
        found = inspect.signature(function).parameters.values()
        return [
            [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in found
        ]

    public = {name: getattr(sm, name) for name in sm.__all__}
    public |= {
        f"visualization.{name}": getattr(visualization, name) for name in visualization.__all__
    }
    table = {name: parameters(value) for name, value in public.items()}
    for name, kind in public.items():
        for base in reversed(getattr(kind, "__mro__", ())):
            ours = base.__module__.startswith("siegel_manifolds")
            for member in vars(base) if ours else ():
                if (member[0] != "_" or member == "__call__") and not member.endswith("_request"):
                    value = getattr(kind, member)
                    table[f"{name}.{member}"] = parameters(value) if callable(value) else None
    return table


if __name__ == "__main__":
    folder, records = Path(sys.argv[1]), {}
    for name, stored, data in objects():
        code = pickle.dumps(stored)
        fitted = fitted_attributes(stored) if name.startswith(FITTED) else {}
        records[name] = code, data, answers(name, pickle.loads(code), data), fitted
    folder.mkdir(exist_ok=True)
    (folder / "objects.pickle").write_bytes(pickle.dumps(records))
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in signatures().items()]
    (folder / "signatures.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
