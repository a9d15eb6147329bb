"""New sessions and people, beside pyRiemann: ``python -m benchmarks.recentering [part ...]``.

The parts are ``accuracy``, ``with_labels``, ``speed`` and ``streams``.

For accuracy, logistic regression on tangent features learns from some domains and is tested on
another. The first half of each of that domain's classes is for calibration, and the second half
for the test, so no method sees a test window. A calibration takes 90 windows at most: balanced, or
two thirds from one class, where the classes take turns among a fold's test domains. pyRiemann
takes covariances alone; with labels it gets weights that balance the classes. The score is the
mean accuracy of the classes.

With labels, the new domain gives a few labelled windows of each class, from that first half. They
calibrate `Recentering`, or are added to the training set of a new fit. In a weighted one they
weigh as much together as all the other windows. A cell is the mean of three draws.

For speed, both have their defaults. `TLCenter` takes no tolerance and finds its means more closely
than ours are found, so the table gives the gap, as a share of the domain's spread.
"""

import itertools
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from joblib import Parallel, delayed
from pyriemann.transfer import TLCenter, TLScale, encode_domains
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import balanced_accuracy_score, log_loss
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.utils.class_weight import compute_sample_weight

import siegel_manifolds as sm
from benchmarks.anomalies import emg_halves, smartwatch
from benchmarks.common import best_time, describe_machine, duration, header, recording, row

N_CALIBRATING = 90
Data = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Windows or points, their labels and their domains."""


def emg(step: int = 4) -> Data:
    parts = [
        (np.concatenate([early, late])[::step], np.r_[early_signs, late_signs][::step], name)
        for name, (early, early_signs, late, late_signs) in emg_halves().items()
    ]
    windows, labels, names = zip(*parts, strict=True)
    return np.concatenate(windows), np.concatenate(labels), np.repeat(names, [*map(len, labels)])


def unmoved(space: str, train: Data) -> tuple[np.ndarray, Callable]:
    return train[0], lambda calibration, labels, test: test


def ours(space: str, train: Data, **options: object) -> tuple[np.ndarray, Callable]:
    """Return the moved training points, and a function that calibrates and moves a new domain."""
    model, days = sm.Recentering(space, **options), iter(range(10**6))

    def adapt(calibration: np.ndarray, labels: np.ndarray | None, test: np.ndarray) -> np.ndarray:
        day = next(days)
        return model.partial_fit(calibration, labels, day).transform(test, day)

    return model.fit_transform(*train), adapt


def theirs(space: str, train: Data, scale: bool = False) -> tuple[np.ndarray, Callable]:
    def fit(points: np.ndarray, labels: np.ndarray | None, domains: np.ndarray) -> tuple:
        labels = np.zeros(len(points)) if labels is None else labels
        encoded = encode_domains(points, labels, domains)[1]
        weights = compute_sample_weight("balanced", encoded)
        steps = [TLCenter("new"), TLScale("new", dispersion, centered_data=True)][: 1 + scale]
        for step in steps:
            points = step.fit_transform(points, encoded, weights)
        return points, steps

    def adapt(calibration: np.ndarray, labels: np.ndarray | None, test: np.ndarray) -> np.ndarray:
        for step in fit(calibration, labels, np.full(len(calibration), "new"))[1]:
            test = step.transform(test)
        return test

    # TLScale's default of 1 would shrink the features, and so change the classifier's penalty.
    dispersion = sm.Recentering(space).fit(*train).reference_spread_ ** 2 if scale else 1.0
    return fit(*train)[0], adapt


COVARIANCES = sm.SiegelFeatures("spd", shrinkage=1e-3), "spd-affine"
MULTISCALE = sm.MultiscaleFeatures(), "multiscale"
METHODS = {
    "covariances, not moved": (*COVARIANCES, unmoved),
    "covariances, `TLCenter`": (*COVARIANCES, theirs),
    "covariances, `TLCenter` and `TLScale`": (*COVARIANCES, partial(theirs, scale=True)),
    "covariances, `Recentering`": (*COVARIANCES, ours),
    "covariances, `rescale=True`": (*COVARIANCES, partial(ours, rescale=True)),
    "multiscale, not moved": (*MULTISCALE, unmoved),
    "multiscale, `Recentering`": (*MULTISCALE, ours),
    "multiscale, `strength=0.5`": (*MULTISCALE, partial(ours, strength=0.5)),
    "multiscale, `rescale=True`": (*MULTISCALE, partial(ours, rescale=True)),
}


def calibrations(early: list[np.ndarray], turns: slice) -> Iterator[tuple[str, np.ndarray, bool]]:
    """Yield each column's calibration rows, from each class's early ones, and if labels show."""
    rng, n_classes = np.random.default_rng(0), len(early)

    def draw(counts: list[int]) -> np.ndarray:
        return np.concatenate([rng.permutation(r)[:n] for r, n in zip(early, counts, strict=True)])

    each = min(N_CALIBRATING // n_classes, *map(len, early))
    yield "balanced", draw([each] * n_classes), False
    for k in range(n_classes)[turns]:
        many = min(2 * N_CALIBRATING // 3, len(early[k]))
        few = rng.permutation(np.arange(n_classes - 1))[np.arange(many // 2) % (n_classes - 1)]
        rows = draw(np.insert(np.bincount(few, minlength=n_classes - 1), k, many))
        yield "two thirds of one class", rows, False
        yield "the same, with labels", rows, True


Folds = list[tuple[list[str], list[str]]]
"""The domains to learn from, and those to test on."""


def score(name: str, data: Data, folds: Folds) -> list[float]:
    """Return a method's mean accuracy for each kind of calibration."""
    (windows, labels, domains), (features, space, method) = data, METHODS[name]
    scores = defaultdict(lambda: defaultdict(list))
    for sources, targets in folds:
        known = np.isin(domains, sources)
        points = features.fit_transform(windows[known])
        moved, adapt = method(space, (points, labels[known], domains[known]))
        tangent = sm.TangentFeatures(space, tol=1e-3)
        model = make_pipeline(tangent, LogisticRegression(max_iter=1000)).fit(moved, labels[known])
        for turn, target in enumerate(targets):
            points = features.transform(windows[domains == target])
            signs = labels[domains == target]
            classes = [np.flatnonzero(signs == k) for k in model.classes_]
            early, late = zip(*(np.array_split(rows, 2) for rows in classes), strict=True)
            test = np.concatenate(late)
            for column, rows, labelled in calibrations(early, slice(turn, None, len(targets))):
                adapted = adapt(points[rows], signs[rows] if labelled else None, points[test])
                right = balanced_accuracy_score(signs[test], model.predict(adapted))
                scores[column][target].append(right)
    return [np.mean([*map(np.mean, column.values())]) for column in scores.values()]


def transfer(title: str, data: Data, folds: Folds) -> None:
    header(title, "balanced", "two thirds of one class", "the same, with labels")
    table = Parallel(n_jobs=-1)(delayed(score)(name, data, folds) for name in METHODS)
    for name, means in zip(METHODS, table, strict=True):
        row(name, *(f"{mean:.1%}" for mean in means))


def tasks() -> Iterator[tuple[str, Data, Folds]]:
    data = emg()
    names = sorted(set(data[2]))
    people = [names[:2], names[2:]]
    sessions = [([a], [b]) for person in people for a, b in (person, person[::-1])]
    yield "EMG, the other session", data, sessions
    yield "EMG, the other person", data, [tuple(people), tuple(people[::-1])]
    windows, exercises, wearers = smartwatch()
    data = windows, exercises, wearers.astype(str)
    halves = np.array_split(sorted(set(data[2])), 2)
    yield "smartwatch, five other people", data, [tuple(halves), tuple(halves[::-1])]


def accuracy() -> None:
    for task in tasks():
        transfer(*task)


def recipes(space: str, train: Data, trials: Data, test: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the predictions of each way to use a new domain's labelled trials."""

    def classifier(
        points: np.ndarray, labels: np.ndarray, weights: np.ndarray | None = None
    ) -> Pipeline:
        tangent = sm.TangentFeatures(space, tol=1e-3)
        model = make_pipeline(tangent, LogisticRegression(max_iter=1000))
        return model.fit(points, labels, logisticregression__sample_weight=weights)

    day = trials[2][0]
    both = [np.concatenate(pair) for pair in zip(train, trials, strict=True)]
    recentering = sm.Recentering(space)
    model = classifier(recentering.fit_transform(*train), train[1])
    yield model.predict(recentering.partial_fit(*trials).transform(test, day))
    moved = recentering.fit_transform(*both)
    for weights in (None, compute_sample_weight("balanced", both[2] == day)):
        yield classifier(moved, both[1], weights).predict(recentering.transform(test, day))
        yield classifier(*both[:2], weights).predict(test)
    yield classifier(*trials[:2]).predict(test)


def with_labels(per_class: int = 4, n_draws: int = 3) -> None:
    refits = "refit", "refit, not moved", "weighted refit", "weighted refit, not moved"
    header(f"{per_class} labelled windows of each class", "calibrate", *refits, "the trials alone")
    rng = np.random.default_rng(0)
    for task, (features, space) in itertools.product(tasks(), [COVARIANCES, MULTISCALE]):
        title, (windows, signs, domains), folds = task
        kinds = np.unique(signs)
        scores = []
        for sources, targets in folds:
            known = np.isin(domains, sources)
            data = features.fit(windows[known]).transform(windows), signs, domains
            train = tuple(column[known] for column in data)
            for target in list(targets) * n_draws:
                classes = [np.flatnonzero((domains == target) & (signs == k)) for k in kinds]
                early, late = zip(*(np.array_split(rows, 2) for rows in classes), strict=True)
                drawn = np.concatenate([rng.permutation(rows)[:per_class] for rows in early])
                test = np.concatenate(late)
                trials = tuple(column[drawn] for column in data)
                guesses = recipes(space, train, trials, data[0][test])
                scores.append([balanced_accuracy_score(signs[test], guess) for guess in guesses])
        row(f'{title}, `"{space}"`', *(f"{mean:.1%}" for mean in np.mean(scores, axis=0)))


def speed() -> None:
    columns = "ours", "`TLCenter`", "ratio", "distances differ by", "means differ by"
    header("`fit_transform` of 4 domains", *columns)
    for n, count in [(22, 576), (64, 200)]:
        windows, labels = recording(n, count)
        points = sm.SiegelFeatures("spd").fit_transform(windows)
        domains = np.arange(len(points)) * 4 // len(points)
        encoded = encode_domains(points, labels, domains)[1]
        model, other = sm.Recentering("spd-affine"), TLCenter("0")
        calls = [
            partial(model.fit_transform, points, None, domains),
            partial(other.fit_transform, points, encoded),
        ]
        mine, peer = map(best_time, calls)
        metric = model.space_.metric
        a, b = (metric.dist_pairwise(call()[:40]) for call in calls)
        whitened = other.centers_["0"].transform(model.means_[0][None])[0]
        gaps = abs(a - b).max(), metric.dist(whitened, np.eye(n)) / model.spreads_[0]
        times = duration(mine), duration(peer), f"{peer / mine:.2g}×"
        row(f"{len(points)} covariances, n = {n}", *times, *(f"{gap:.0e}" for gap in gaps))

    windows, labels, domains = emg(step=1)
    points = sm.SiegelFeatures("spd").fit_transform(windows)
    header("covariances, n = 8", "domains", "`fit_transform`", "per sample")
    for count, n_domains in [(5_000, 2), (50_000, 2), (500, 10), (5_000, 100)]:
        many, groups = np.resize(points, (count, 8, 8)), np.arange(count) % n_domains
        seconds = best_time(partial(sm.Recentering("spd-affine").fit_transform, many, None, groups))
        row(f"{count:,}", f"{n_domains:,}", duration(seconds), duration(seconds / count))

    header("one calibrated window of 8 channels", "samples to label", "of which `Recentering`")
    for features, space in (COVARIANCES, (sm.SiegelFeatures(), "upper"), MULTISCALE):
        model = make_pipeline(features, sm.Recentering(space), sm.NearestMean(space))
        model.fit(windows[::10], labels[::10], recentering__sample_domain=domains[::10])
        points = features.transform(windows[:200:3])
        model[1].partial_fit(points)
        calls = partial(model.predict, windows[:1]), partial(model[1].transform, points[:1])
        row(f'`"{space}"`', *(duration(best_time(call)) for call in calls))


def streams() -> None:
    """Compare `NearestMean.partial_fit`, over shuffled batches of an EMG session, with `fit`."""
    header("batch", "means' gap, over the spread", "labels agree", "temperature", "log loss")
    sessions = []
    for early, early_signs, late, late_signs in emg_halves().values():
        features = sm.SiegelFeatures("spd").fit(early)
        order = np.random.default_rng(0).permutation(len(early))
        train, signs = features.transform(early)[order], early_signs[order]
        whole = sm.NearestMean("spd-affine").fit(train, signs)
        sessions.append((train, signs, features.transform(late), late_signs, whole))
    for size in (1, 10, 100):
        table = []
        for train, signs, test, test_signs, whole in sessions:
            model = sm.NearestMean("spd-affine")
            for start in range(0, len(train), size):
                model.partial_fit(train[start : start + size], signs[start : start + size])
            dist = whole.space_.metric.dist
            own = dist(train, whole.centers_[np.searchsorted(whole.classes_, signs)])
            losses = [log_loss(test_signs, m.predict_proba(test)) for m in (model, whole)]
            gap = dist(model.centers_, whole.centers_).max() / np.sqrt(np.mean(own**2))
            agree = np.mean(model.predict(test) == whole.predict(test))
            table.append([gap, agree, model.temperature_ / whole.temperature_, *losses])
        _, agree, ratio, loss, fitted = np.mean(table, axis=0)
        gap = f"at most {np.max(table, axis=0)[0]:.1%}"
        row(size, gap, f"{agree:.1%}", f"{ratio:.2f} of `fit`'s", f"{loss:.3f}, for {fitted:.3f}")


if __name__ == "__main__":
    describe_machine("pyriemann")
    parts = {part.__name__: part for part in (accuracy, with_labels, speed, streams)}
    for name in sys.argv[1:] or parts:
        parts[name]()
