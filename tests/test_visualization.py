"""What is drawn, read back from the axes."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.dates import date2num
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter
from sklearn.pipeline import make_pipeline

import siegel_manifolds as sm
from siegel_manifolds import visualization as draw
from tests.catalogue import MODELS, sample_for


@pytest.fixture
def ax():
    yield plt.subplots()[1]
    plt.close("all")


def as_points(xy):
    return (np.asarray(xy) @ [1, 1j])[:, None, None]


@pytest.mark.parametrize("model", MODELS)
def test_scalar_pictures(model, ax):
    metric, (a, b) = MODELS[model](1).metric, sample_for(model, 2, 1)
    assert draw.plot_points([a, b], model, ax=ax) is ax
    assert_allclose(as_points(ax.collections[0].get_offsets()), [a, b])
    curve = as_points(draw.plot_geodesic(a.item(), b, model).lines[-1].get_xydata())
    assert_allclose(metric.dist(a, curve) + metric.dist(curve, b), metric.dist(a, b))
    outline = as_points(draw.plot_ball(a, 1.5, model, ax=ax).patches[0].get_xy())
    assert_allclose(metric.dist(a, outline), 1.5)
    assert sum(line.get_gid() == "boundary" for line in ax.lines) == 1


@pytest.mark.parametrize("name", ["klein", "kobayashi"])
@pytest.mark.parametrize("n", [1, 4])
def test_sections(name, n, ax):
    center = sample_for(name, 1, n, bound=0.5)[0]
    plane = np.array([np.eye(n), 1j * np.eye(n)]) / np.sqrt(n)
    draw.plot_ball_section(center, 0.8, name, [3 * plane[0], plane[0] + plane[1]], ax=ax)
    rim, outline = (center + np.tensordot(line.get_xydata(), plane, 1) for line in ax.lines[:2])
    assert_allclose(sm.operator_norm(rim), 1)
    assert_allclose(sm.get_space(name, n).metric.dist(center, outline), 0.8, rtol=1e-6)


def test_convergence_and_scores(ax):
    points = sample_for("upper", 200, 2)
    ball = sm.MinimaxCenter(contamination=0.1).fit(points)
    gaps = draw.plot_convergence(ball, ax=ax).lines[0].get_ydata()
    assert gaps[-1] == ball.radius_ / ball.lower_bound_ - 1
    curve, radius, outside = draw.plot_scores(ball, points, ax=plt.subplots()[1]).lines
    assert_allclose(curve.get_ydata(), -ball.score_samples(points))
    assert radius.get_ydata()[0] == ball.radius_
    assert_array_equal(outside.get_xdata(), np.flatnonzero(ball.predict(points) == -1))


def test_a_calibrated_ball_is_drawn_with_its_threshold(ax):
    points = sample_for("upper", 200, 2)
    ball = sm.MinimaxCenter(false_alarm_rate=0.2).fit(points[:50])
    _, threshold, outside = draw.plot_scores(ball, points, ax=ax).lines
    assert threshold.get_ydata()[0] == -ball.offset_
    assert_array_equal(outside.get_xdata(), np.flatnonzero(ball.predict(points) == -1))


def test_bad_input(ax):
    with pytest.raises(ValueError, match="plot_ball_section"):
        draw.plot_points(np.zeros((3, 2, 2)), "klein")
    with pytest.raises(ValueError, match=r"points\[1\] is outside the disk"):
        draw.plot_points([0, 2], "klein")
    with pytest.raises(ValueError, match="span a plane"):
        draw.plot_ball_section(np.zeros((2, 2)), 1, directions=[np.eye(2), 2 * np.eye(2)])
    with pytest.raises(ValueError, match="equipped disk"):
        draw.plot_ball_section(1j * np.eye(2), 1, "upper")


def test_spectrum(ax):
    coefficients = np.array([0.5, 0.2, -0.7])
    points = np.stack([1 / (1 - coefficients**2), coefficients], axis=1)[..., None, None]
    assert draw.plot_spectrum(points[0], points[1:], sampling_rate=100, ax=ax, lw=3) is ax
    for line, coefficient in zip(ax.lines, coefficients, strict=True):
        hertz, power = line.get_data()
        assert (hertz[0], hertz[-1]) == (0, 50)
        expected = abs(1 - coefficient * np.exp(-2j * np.pi * hertz / 100)) ** -2 / 100
        assert_allclose(power, expected)
    ball = sm.MinimaxCenter("autoregressive").fit(points * [[[1]], [[1j]]])
    cycles, power = draw.plot_spectrum(ball, ax=ax).lines[-1].get_data()
    assert cycles[0] == -0.5
    assert cycles[power.argmax()] == 0.25 * np.sign(ball.center_[1, 0, 0].imag)
    with pytest.raises(ValueError, match="channel must be an integer from 0 to 0"):
        draw.plot_spectrum(points[0], channel=1)


@pytest.mark.parametrize("lag", [None, 1, 4])
def test_the_spectrum_at_a_lag_is_that_of_the_decimated_signal(lag, rng, ax):
    pole, step = 0.9, lag or 1
    signal = lfilter([(1 - pole**2) ** 0.5], [1, -pole], rng.normal(size=(2, 1, 200_000)))
    features = sm.MultiscaleFeatures(2, (4, 1), mean_weight=5, shrinkage=0, whiten=False)
    points = features.fit_transform(signal + np.array([[[0]], [[3]]]))
    draw.plot_spectrum(points[0], points[1:], sampling_rate=100, lag=lag, ax=ax)
    assert len(ax.lines) == 2
    for hertz, power in (line.get_data() for line in ax.lines):
        assert hertz[-1] == 50 / step
        response = 1 - pole**step * np.exp(-2j * np.pi * hertz * step / 100)
        assert_allclose(power, (1 - pole ** (2 * step)) / abs(response) ** 2 * step / 100, rtol=0.1)
    with pytest.raises(ValueError, match=r"lag must be one of the points' lags, \(4, 1\)"):
        draw.plot_spectrum(points[0], lag=2)
    with pytest.raises(ValueError, match=r"At lag 4 the spectrum ends at ±12\.5"):
        draw.plot_spectrum(points[0], frequencies=[0, 20], sampling_rate=100, lag=4)


@pytest.mark.parametrize(("plot", "power"), [(draw.plot_scores, 1), (draw.plot_changes, 2)])
def test_the_radius_is_found_at_the_end_of_pipelines(rng, ax, plot, power):
    windows, ball = rng.normal(size=(6, 2, 60)), sm.MinimaxCenter("multiscale")
    detector = make_pipeline(sm.MultiscaleFeatures(1, (2,)), make_pipeline(ball)).fit(windows)
    [dashed] = [line for line in plot(detector, windows, ax=ax).lines if line.is_dashed()]
    assert dashed.get_ydata()[0] == ball.radius_**power


def test_changes(rng, ax):
    windows = rng.normal(size=(12, 2, 60))
    features = sm.MultiscaleFeatures(1, (1, 4), mean_weight=1)
    detector = make_pipeline(features, sm.MinimaxCenter("multiscale")).fit(windows)
    assert draw.plot_changes(detector, windows, np.arange(12) / 2, ax=ax) is ax
    parts = sm.split_squared_distance(detector, windows)
    assert [band.get_label() for band in ax.collections] == list(parts)
    for band, tops in zip(ax.collections, np.cumsum(list(parts.values()), axis=0), strict=True):
        assert np.isin(tops, band.get_paths()[0].vertices[:, 1]).all()
    assert ax.lines[0].get_ydata()[0] == detector[-1].radius_ ** 2
    with pytest.raises(ValueError, match=r"times must have shape \(12,\)"):
        draw.plot_changes(detector, windows, [0, 1])


def lane_of(ax, name):
    names = [label.get_text() for label in ax.get_yticklabels()]
    return int(ax.get_yticks()[names.index(name)])


@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
def test_alarms(ax, zone, rng):
    times = pd.date_range("2024-05-01", periods=12000, freq="s", tz=zone)
    log = pd.DataFrame(rng.normal(size=(12000, 3)), times, ["a", "cost $_^$", "c"])
    monitor = sm.Monitor(50, false_alarm_rate=1e-4).fit(log[:5000])
    log.iloc[8000:9000, 1] *= 3
    log.iloc[10_001, 2] = np.nan
    later = log[5000:].drop(times[6000:6500])
    assert draw.plot_alarms(monitor, later, ax, color="green") is ax
    ax.figure.canvas.draw()

    alarms = sorted(monitor.alarms(later), key=lambda alarm: alarm.p_value)
    assert [text.get_text() for text in ax.texts] == ["missing", "missing", "power"]
    for alarm, bar in zip(alarms, ax.collections[-1].get_segments(), strict=True):
        assert_allclose(bar[:, 0], date2num([alarm.start, alarm.end]), rtol=1e-14)
        assert int(bar[0, 1]) == (lane_of(ax, alarm.channel) if alarm.channel else 0)
    first, _, _, score, threshold = ax.lines
    assert first.get_color() == "green"
    assert np.isnan(first.get_ydata()).sum() == 1  # The gap.
    during = (score.get_xdata() > date2num(times[8100])) & (
        score.get_xdata() < date2num(times[8900])
    )
    assert (score.get_ydata()[during] > threshold.get_ydata()[0]).all()
    assert np.nanmax(score.get_ydata()[:1000]) < threshold.get_ydata()[0]


def test_alarms_of_many_channels_stay_readable(ax, rng):
    signal = rng.normal(size=(1500, 43))
    monitor = sm.Monitor(20, false_alarm_rate=1e-4).fit(signal[:1000])
    signal[1200:1300, 40] += 5
    for each, is_whole in (ax, False), (ax.figure.add_axes((0, 0, 1, 4)), True):
        draw.plot_alarms(monitor, signal[1000:], each)
        labels = each.get_yticklabels()
        boxes = [label.get_window_extent() for label in labels]
        assert not any(box.count_overlaps(boxes) > 1 for box in boxes)
        assert "40" in [label.get_text() for label in labels]
        assert (len(labels) == 44) == is_whole == (not each.get_ylabel())


def test_alarms_of_a_quiet_array(ax, rng):
    signal = rng.normal(size=(3000, 2)) * [1j, 0]
    draw.plot_alarms(sm.Monitor(50, false_alarm_rate=1e-6).fit(signal), signal[:300], ax)
    assert not ax.texts
    assert ax.get_xlim() == (0, 299)
    with pytest.raises(TypeError, match="plot_scores"):
        draw.plot_alarms(sm.MinimaxCenter(), signal)
