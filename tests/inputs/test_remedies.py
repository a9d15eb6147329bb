"""Each remedy that an error about points or settings offers is run, and gives the right answer."""

import re

import dask.array as da
import mne
import numpy as np
import pandas as pd
import pytest
from geomstats.geometry.euclidean import Euclidean
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.siegel import Siegel
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.linalg import eigvalsh

import siegel_manifolds as sm
from tests.catalogue import sample_for
from tests.inputs.advice import follow, message, setting


def offered(pattern, text, **names):
    """Evaluate the expression that an error offers."""
    return eval(re.search(pattern, text)[0], {"np": np, "convert": sm.convert}, names)


def distance(name, points):
    return sm.PairwiseDistances(name).fit_transform(points)[0, 1]


def affine(matrices):
    return np.linalg.norm(np.log(eigvalsh(matrices[0], matrices[1])))


@pytest.mark.parametrize(("name", "unit"), [("spd-affine", 1), ("upper", 1), ("upper", 1j)])
def test_hermitian_covariances(name, unit, rng):
    signal = rng.normal(size=(2, 3, 9)) + 1j * rng.normal(size=(2, 3, 9))
    cospectra = signal @ signal.conj().mT
    text = message(distance, name, unit * cospectra)
    assert "'hpd-affine'" in text
    assert distance("hpd-affine", cospectra) == pytest.approx(affine(cospectra))
    doubled = offered(r"(1j \* )?np\.block\(.*\]\]\)", text, C=cospectra)
    assert distance(name, doubled) == pytest.approx(2**0.5 * affine(cospectra))


@pytest.mark.parametrize("name", ["upper", "klein", "spd-affine", "hpd-affine"])
def test_noisy_symmetry(name):
    points = sample_for("spd-affine" if "pd" in name else name, 2, 2)
    noisy = points + np.array([[0, 1e-5], [-1e-5, 0]])
    mended = offered(r"\(A \+ .*?\) / 2", message(distance, name, noisy), A=noisy)
    assert distance(name, mended) == pytest.approx(distance(name, points))


@pytest.mark.parametrize("disk", [sm.SiegelPoincareDisk, sm.SiegelKleinDisk])
def test_geomstats_points_hear_of_symmetric_false(disk):
    points = Siegel(3).random_point(2)
    assert "symmetric=False" in message(disk(3).metric.dist, *points)
    assert disk(3, symmetric=False).belongs(points).all()
    ours = sm.SiegelPoincareDisk(3, symmetric=False).metric.dist(*points)
    assert ours == pytest.approx(2 * Siegel(3).metric.dist(*points))


def test_points_of_another_model():
    covariances = 5 * sample_for("spd-affine", 2, 2)
    upper, expected = 1j * covariances, affine(covariances)
    assert "multiply SPD matrices by 1j" in message(distance, "upper", covariances)
    assert distance("upper", upper) == pytest.approx(expected)
    assert ".imag" in message(distance, "spd-affine", upper)
    assert distance("spd-affine", upper.imag) == pytest.approx(expected)
    disk = sm.convert(upper, "upper", "poincare") * -1j
    for name, points in [("poincare", covariances), ("poincare", upper), ("upper", disk)]:
        text = message(distance, name, points)
        moved = offered(r"convert\(.*\)", text, points=points, model="poincare")
        assert distance(name, moved) == pytest.approx(expected)


@pytest.mark.parametrize("name", ["upper", "poincare", "klein", "spd-affine", "hpd-affine"])
@pytest.mark.parametrize("single", [False, True])
def test_projection(name, single):
    space = sm.get_space(name, 2)
    outside = np.diag([-2.0, 0.5]) * (1j if name == "upper" else 1)
    outside = outside.astype(np.result_type("f" if single else "d", outside.flat[0].item()))
    assert "projection" in message(distance, name, [outside, outside])
    inside = space.projection(outside)
    assert distance(name, [inside, inside]) == 0
    assert inside[1, 1] == pytest.approx(outside[1, 1])


def test_projection_of_other_spaces():
    points = np.array([[2.0, 0, 0], [0, 3, 0]])
    assert "projection" in message(distance, Hypersphere(2), points)
    assert distance(Hypersphere(2), Hypersphere(2).projection(points)) == pytest.approx(np.pi / 2)


def test_containers():
    points = np.array([[0.0, 3], [4, 0]])
    unknown = da.from_array(points)[da.ones(2, dtype=bool)]
    for given, pattern in [
        (sparse.csr_array(points), r"X\.toarray\(\)"),
        (da.from_array(points), r"X\.compute\(\)"),
        (points + 0j, r"\.real"),
    ]:
        code = re.search(pattern, message(distance, Euclidean(2), given))[0].removeprefix("X")
        assert distance(Euclidean(2), eval(f"X{code}", {"X": given})) == 5
    ball = sm.MinimaxCenter(Euclidean(2))
    sized = offered(r"X\.compute_chunk_sizes\(\)", message(ball.fit, unknown), X=unknown)
    assert ball.fit(sized).radius_ == pytest.approx(2.5)
    one = offered(r"X\[None\]", message(ball.predict, points[0]), X=points[0])
    assert ball.predict(one) == 1


def test_shapes(rng):
    windows = rng.normal(size=(6, 2, 50))
    assert "SiegelFeatures" in message(distance, "upper", windows)
    assert distance("upper", sm.SiegelFeatures().fit_transform(windows)) > 0
    assert "ReflectionCoefficients" in message(distance, "autoregressive", windows)
    points = sm.ReflectionCoefficients().fit_transform(windows)
    assert "space='autoregressive'" in message(distance, "upper", points)
    assert distance("autoregressive", points) > 0
    metric, points = sm.SiegelUpperSpace(2).metric, sample_for("upper", 5, 2)
    assert "dist_matrix" in message(metric.dist, points[:2], points[2:])
    assert_allclose(
        metric.dist_matrix(points[:2], points[2:]), metric.dist(points[:2, None], points[2:])
    )


def test_results_beyond_float64():
    disk, upper = sm.SiegelPoincareDisk(1), sm.SiegelUpperSpace(1)
    text = message(disk.metric.exp, [[25]], disk.origin)
    assert "shorter step" in text
    assert "upper space" in text
    assert disk.metric.dist(disk.metric.exp([[2.5]], disk.origin), disk.origin) == pytest.approx(5)
    far = upper.metric.exp([[50j]], upper.origin)
    assert upper.metric.dist(far, upper.origin) == pytest.approx(50)
    tiny = 1e-10j * np.array([[[1]], [[2]]])
    assert "Whiten" in message(sm.convert, tiny, "upper", "klein")
    whitened = sm.convert(tiny / tiny.imag.mean(), "upper", "klein")
    assert distance("klein", whitened) == pytest.approx(np.log(2))


def test_missing_values():
    points = sample_for("upper", 3, 2)
    holed = points.copy()
    holed[2, 0, 0] = np.nan
    for given in (holed, np.ma.masked_invalid(holed)):
        assert "Drop" in message(distance, "upper", given)
        assert distance("upper", given[:2]) == pytest.approx(distance("upper", points))
    filled = np.ma.masked_invalid(holed).filled(points[2, 0, 0])
    assert distance("upper", filled) == distance("upper", points)


@pytest.mark.parametrize("dtype", ["float32", "float64", "complex64"])
def test_singular_covariances(dtype, rng):
    signals = rng.normal(size=(2, 8, 400))
    signals -= signals.mean(axis=1, keepdims=True)
    covariances, name = signals @ signals.mT, "hpd-affine" if "complex" in dtype else "spd-affine"
    assert "shrink_covariances" in message(distance, name, covariances.astype(dtype))
    mended = sm.shrink_covariances(covariances.astype(dtype))
    assert distance(name, mended) == pytest.approx(affine(covariances[:, :7, :7]), rel=0.02)


def test_metrics_and_groups():
    upper, points = sm.SiegelUpperSpace(1), np.array([[[1j]], [[3j]]])
    assert "convert" in message(sm.HilbertMetric, upper)
    assert distance("klein", sm.convert(points, "upper", "klein")) == pytest.approx(np.log(3))
    kobayashi = sm.KobayashiMetric(upper)
    with pytest.raises(NotImplementedError, match="Use norm"):
        kobayashi.inner_product(*points)
    assert kobayashi.norm(points[1]) == pytest.approx(3)
    group = sm.SymplecticGroup(1)
    disk_form = group.to_disk_form(group.translation(points[1]))
    assert "from_disk_form" in message(group.act, disk_form, points[0])
    assert_allclose(group.act(group.from_disk_form(disk_form), points[0]), points[1], atol=1e-14)


def test_too_many_pairs():
    points = 1j * np.exp(np.linspace(0, 1, 40_000))[:, None, None]
    metric = sm.SiegelUpperSpace(1).metric
    assert "blocks of rows, or use a VantagePointTree" in message(metric.dist_pairwise, points)
    assert metric.dist_matrix(points[:1], points).max() == pytest.approx(1)
    assert sm.VantagePointTree("upper", points).farthest(points[0])[0] == pytest.approx(1)


def test_tensors():
    torch = pytest.importorskip("torch")
    points = torch.tensor([[0.0, 3], [4, 0]])
    X = points.to_sparse()
    assert distance(Euclidean(2), follow("Pass", message(distance, Euclidean(2), X), X=X)) == 5
    items = list(points.requires_grad_())
    assert "Stack the samples" in message(distance, Euclidean(2), items)
    assert distance(Euclidean(2), torch.stack(items)) == 5
    manifold, real = sm.geoopt_manifold(sm.SiegelPoincareDisk(1)), torch.tensor([[0.5]])
    mended = follow("from", message(manifold.egrad2rgrad, real, real), points=real, torch=torch)
    assert manifold.dist(mended, 0 * mended).item() == pytest.approx(np.log(3))


def test_selecting_channels(rng):
    windows, names = rng.normal(size=(4, 3, 30)), list("abc")
    signal = windows[0].T.tolist()
    text = message(sm.sliding_windows, signal, 30, channels=["a", "c"])
    chosen = follow("as in", text, signal=signal)
    assert_allclose(sm.sliding_windows(chosen, 30), windows[:1, [0, 2]])

    features = sm.SiegelFeatures().fit([pd.DataFrame(w.T, columns=names) for w in windows])
    info = mne.create_info(names[::-1], 100.0, "eeg")
    turned = mne.EpochsArray(windows[:, ::-1], info, verbose=False)
    mended = turned.pick(follow("X by", message(features.transform, turned), estimator=features))
    assert_allclose(features.transform(mended), features.transform(windows))


def test_tangent_features():
    points, model = sample_for("spd-affine", 5, 2), sm.TangentFeatures("hpd-affine")
    new = points + 1e-3j * np.array([[0, 1], [-1, 0]])
    code = re.search(r"\.astype\(\w+\)", message(model.fit(points).transform, new))[0]
    features = (
        model.fit(eval(f"X{code}", {"X": points})).set_output(transform="pandas").transform(new)
    )
    turned = features.iloc[:, ::-1]
    names = follow(
        "by",
        message(model.inverse_transform, turned),
        get_feature_names_out=model.get_feature_names_out,
    )
    assert_allclose(model.inverse_transform(turned[names]), new, atol=1e-10)


@pytest.mark.parametrize("name", ["klein", "kobayashi", "spd-thompson"])
def test_means_under_a_finsler_metric(name):
    covariances = sample_for("spd-affine", 2, 2)
    model = {"klein": "klein", "kobayashi": "poincare"}.get(name)
    points = sm.convert(1j * covariances, "upper", model) if model else covariances
    text = message(sm.NearestMean(name).fit, points, [0, 1])
    space = follow("use", "use " + re.search(rf"(\S+) in place of '{name}'", text)[1], n=2)
    means = sm.NearestMean(space).fit(points, [0, 1]).centers_
    assert distance(space, means) == pytest.approx(affine(covariances))
    other = follow("To keep the metric, use", text)(name).fit(points, [0, 1])
    assert list(other.predict(points)) == [0, 1]


def test_solvers():
    space = Hypersphere(2)
    points = space.projection(np.array([[1, 0.2, 0], [1, -0.2, 0]]))
    text = message(sm.MinimaxCenter(space, solver="exact").fit, points)
    ball = sm.MinimaxCenter(space, **setting("solver", text), max_iter=200).fit(points)
    assert ball.radius_ == pytest.approx(np.arctan(0.2), rel=0.01)


@pytest.mark.parametrize(
    "kind", [sm.SiegelFeatures, sm.ReflectionCoefficients, sm.MultiscaleFeatures]
)
def test_points_of_a_signal_name_their_space_and_their_shrinkage(kind, rng):
    windows = rng.normal(size=(4, 3, 200))
    windows -= windows.mean(axis=1, keepdims=True)
    options = setting("shrinkage", message(kind(shrinkage=0).fit_transform, windows))
    points, space = kind(**options).fit_transform(windows), "upper"
    if kind is not sm.SiegelFeatures:
        space = setting("space", message(distance, "upper", points))["space"]
    clean = kind(shrinkage=0).fit_transform(windows[:, :2])
    assert distance(space, points) == pytest.approx(distance(space, clean), rel=0.3)
    fitted = sm.PairwiseDistances(space).fit(points)
    for X in (points[0], points[0].tolist()):
        one = follow("one point, pass", message(fitted.transform, X), X=X)
        assert_allclose(fitted.transform(one), fitted.transform(points)[:1], atol=1e-9)


def test_recentering():
    points = sample_for("spd-affine", 6, 2)
    text = message(sm.Recentering("spd-bures-wasserstein", rescale=True).fit, points)
    options = {"space": "spd-bures-wasserstein", "rescale": True}
    for name in options:
        model = sm.Recentering(**options | setting(name, text))
        moved = model.fit_transform([*points, *4 * points], sample_domain=np.repeat([0, 1], 6))
        means = sm.NearestMean(model.space).fit(moved, np.repeat([0, 1], 6)).centers_
        assert_allclose(*means, atol=1e-6)


def test_a_name_that_is_taken():
    sm.register_metric("audited", Hypersphere, overwrite=True)
    options = setting("overwrite", message(sm.register_metric, "audited", Euclidean))
    sm.register_metric("audited", Euclidean, **options)
    assert distance("audited", [[0, 3], [4, 0]]) == 5


def test_units_beyond_float64(rng):
    points = 1e200 * np.array([[[0.0]], [[3]]])
    assert "Rescale" in message(distance, "frobenius", points)
    assert distance("frobenius", points / 1e200) == 3
    space = sm.AutoregressiveSpace(1, 1)
    point = np.array([[[1.0]], [[0.5]]])
    assert "Divide hertz by the sampling rate" in message(space.spectrum, point, [0, 50])
    powers = space.spectrum(point, np.divide([0, 50], 100)).real.ravel()
    assert powers[0] / powers[1] == pytest.approx(9)
