"""MNE's objects give their data channels, and their annotations fall where MNE puts them."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import siegel_manifolds as sm
from tests.inputs.advice import message
from tests.recordings.test_cut_windows import NAMES, SIGNAL, assert_windows, raw

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

EXTRA = np.random.default_rng(1).normal(size=(600, 3))


def with_other_channels(kind="eeg"):
    info = mne.create_info(
        [*NAMES, "STI", "eye", "broken"], 100.0, [kind] * 3 + ["stim", "eog", kind]
    )
    info["bads"] = ["broken"]
    return mne.io.RawArray(np.c_[SIGNAL, EXTRA].T, info, verbose=False)


def test_only_good_data_channels_are_read_unless_others_are_named():
    recording = with_other_channels()
    windows = sm.cut_windows(recording, 100)
    assert_windows(windows, range(0, 600, 100), 100)
    assert windows.left_out_columns == {
        "STI": "stim channel",
        "eye": "eog channel",
        "broken": "marked bad",
    }
    assert_array_equal(sm.sliding_windows(recording, 100), windows)
    named = sm.cut_windows(recording, 600, channels=["STI", "eye", "broken"])
    assert_array_equal(named, [EXTRA.T])
    assert sm.cut_windows(with_other_channels("emg"), 100).channels == (*NAMES, "eye")


def test_transformers_read_the_same_channels():
    recording = with_other_channels()
    epochs = mne.make_fixed_length_epochs(recording, 1, preload=True, verbose=False)
    pieces = [recording.copy().crop(k, k + 0.99) for k in range(6)]
    expected = sm.SiegelFeatures().fit_transform(sm.sliding_windows(SIGNAL, 100))
    features = sm.SiegelFeatures()
    for X in epochs, [epochs[k] for k in range(6)], pieces:
        assert_array_equal(features.fit_transform(X), expected)
        assert list(features.feature_names_in_) == NAMES
    assert features.transform([epochs.average()]).shape == (1, 3, 3)
    epochs.info["bads"] += ["b"]
    assert "['b'], which X marks as bad" in message(features.transform, epochs)
    assert "Turn them into points" in message(sm.MinimaxCenter().fit, epochs)


@pytest.mark.parametrize("date", [None, 1e9])
def test_annotations_after_a_crop(date):
    recording = raw(first_samp=700).set_meas_date(date)
    annotations = mne.Annotations([0.5, 3, 3.6], [2, 3, 0.4], ["left", "edges", "BAD_blink"])
    recording.set_annotations(annotations).crop(1)
    for labels in ("annotations", recording.annotations, recording.annotations[:2]):
        windows = sm.cut_windows(recording, "1s", labels=labels)
        assert_windows(windows, [100, 400, 500], 100)
        assert windows.labels.tolist() == ["left", "edges", "edges"]
        assert windows.left_out["marked bad"] == 40
    assert "may count from either" in message(sm.cut_windows, recording, 9, labels=annotations)


def test_the_bad_spans_of_given_annotations_count():
    annotations = mne.Annotations([0, 1.5], [6, 0.5], ["rest", "bad"])
    assert_windows(sm.cut_windows(raw(), 200, labels=annotations), [200, 400], 200)


@pytest.mark.parametrize("onset", [1.0, 1.003, 1.995, 2.507])
@pytest.mark.parametrize("duration", [0.001, 0.01, 0.3])
def test_a_window_is_bad_if_mne_rejects_it(onset, duration):
    recording = raw().set_annotations(mne.Annotations([onset], [duration], ["BAD_spike"]))
    epochs = mne.make_fixed_length_epochs(recording, 0.1, True, overlap=0.09, verbose=False)
    kept = set(sm.cut_windows(recording, 10, 1).start)
    # Rounding may make MNE reject a window that only meets the span.
    assert set(epochs.events[:, 0]) <= kept
    assert len(kept) - len(epochs) <= 2
    assert not any(k / 100 < onset + duration / 2 < (k + 10) / 100 for k in kept)
    assert "marked bad" in message(sm.sliding_windows, recording, 100)
    assert "marked bad" in message(sm.SiegelFeatures().fit, [recording])


def test_the_seam_of_joined_recordings():
    joined = mne.concatenate_raws([raw(SIGNAL[:250]), raw(SIGNAL[250:])], verbose=False)
    assert_windows(sm.cut_windows(joined, 200), [0, 250], 200)
