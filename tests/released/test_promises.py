"""What a release stored still opens, and what it offered still takes the same calls."""

import json
import pickle
import pickletools
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal, assert_equal

import siegel_manifolds as sm
from tests.released import cases

FOLDERS = sorted(Path(__file__).parent.glob("format-*"))
RECORDS = {
    f"{name} ({folder.name})": record
    for folder in FOLDERS
    for name, record in pickle.loads((folder / "objects.pickle").read_bytes()).items()
}
CHANGED_DEFAULTS = {
    ("Monitor", "follow"): ["follow", "KEYWORD_ONLY", "'auto'"],
    ("Recentering", "unseen"): ["unseen", "KEYWORD_ONLY", "'raise'"],
}
"""Each has its step in upgrading.md."""


def assert_same_verdicts(name, stored, data, expected):
    """A monitor of format 4 learns again from its rows, so its p-values are new."""
    answers = cases.answers(name, stored, data)
    if name.startswith("monitor"):
        assert answers.pop(0) == expected[0]
        expected = expected[1:]
    verdicts, recorded = answers[0], expected[0]
    if stored.follow is not None:  # It used to learn a fault as it lasted, and ring at its end.
        rows = np.flatnonzero(recorded == -1)[:100]
        verdicts, recorded = verdicts[rows], recorded[rows]
    assert np.mean(verdicts == recorded) > 0.9


def assert_answers(name, stored, data, expected):
    if isinstance(stored, sm.Monitor) and "format-4" in name:
        return assert_same_verdicts(name, stored, data, expected)
    # A new fit agrees to its solver's tolerance; a centre, to about the root of that.
    solves = name.startswith("unfitted") and ("Minimax" in name or "KCenters" in name)
    tolerance = 2e-3 if solves else 2e-6 if name.startswith("streaming") else 1e-8
    answers = cases.answers(name, stored, data)
    if "format-1" in name and name.startswith("fitted MinimaxClassifier"):
        answers.pop()  # That release had no probabilities.
    if name == "fitted TangentFeatures hpd (format-1)":
        # That release took this basis from an SVD with repeated values, and did not store it.
        # Another LAPACK turns it, so only the features' inner products can be held.
        answers[0], expected = answers[0] @ answers[0].T, [expected[0] @ expected[0].T, expected[1]]
    for found, wanted in zip(answers, expected, strict=True):
        if np.asarray(wanted).dtype.kind in "fc":
            assert_allclose(found, wanted, rtol=0, atol=tolerance * np.abs(wanted).max())
        else:
            assert_array_equal(found, wanted)


@pytest.mark.parametrize("name", RECORDS)
def test_old_pickles_open_whole_and_give_the_same_answers(name):
    code, data, expected, fitted = RECORDS[name]
    stored = pickle.loads(code)
    for attribute, value in fitted.items():
        assert_equal(getattr(stored, attribute), value)
    again = pickle.loads(pickle.dumps(stored))
    if hasattr(stored, "get_params"):
        assert type(stored).__name__ in repr(stored)
    assert_answers(name, stored, data, expected)
    assert_answers(name, again, data, expected)


@pytest.mark.parametrize("name", [name for name in RECORDS if "upper" in name or "affine" in name])
def test_pickles_hold_no_helper(name):
    code, data, *_ = RECORDS[name]
    stored = pickle.loads(code)
    cases.answers(name, stored, data)
    texts = {
        text for _, text, _ in pickletools.genops(pickle.dumps(stored)) if isinstance(text, str)
    }
    public = {getattr(sm, name).__module__ for name in sm.__all__}
    public.add(type(sm.get_space("hpd-affine", 1).metric).__module__)
    assert {text for text in texts if text.startswith("siegel_manifolds")} <= public
    assert not {"_chart", "_AmbientMatrices"} & texts


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_released_calls_still_bind(folder):
    present = cases.signatures()
    for name, released in json.loads((folder / "signatures.json").read_text()).items():
        if name in ("MinimaxCenter.max_samples", "MinimaxClassifier.temperature_"):
            continue  # They are attributes of each instance, which the pickles' tests read.
        assert name in present
        now = present[name]
        if released is None:
            assert now is None, name
            continue
        released = [CHANGED_DEFAULTS.get((name, p[0]), p) for p in released]
        assert all(parameter in now for parameter in released), name
        positional = [p for p in released if p[1].startswith("POSITIONAL")]
        assert now[: len(positional)] == positional, name
        added = [p for p in now if p not in released]
        assert all(default is not None or "VAR" in kind for _, kind, default in added), name
