import pickle
import re
import warnings
from unittest.mock import Mock

import eye_artifacts
import mne
import numpy as np
import pytest
from helpers import assert_close, chunks, make_raw, noise
from sklearn.exceptions import NotFittedError

import mne_motorimagery as mi
from mne_motorimagery.preprocessing import _eog, _eog_regression

NAMES = ["Fp1", "Fp2", "Fz", "C3", "C4", "O1"]
PATTERN = np.array([[1.0], [0.9], [0.4], [0.2], [0.2], [0.03]])


def blinking(n_blinks=12):
    """Return a minute of EEG with blinks, and the EEG alone."""
    times, truth = np.arange(6000) / 100, 1e-5 * noise(6, 6000)
    peaks = 2 + 5 * np.arange(n_blinks)[:, np.newaxis]
    blinks = 2e-4 * np.exp(-(((times - peaks) / 0.1) ** 2)).sum(axis=0)
    return make_raw(truth + PATTERN * blinks, NAMES, 100.0, "eeg"), truth


def auto(**options):
    return mi.EOGGramSchmidt(veog="auto", **options)


def test_known_blinks_go_and_the_rhythms_stay():
    raw, truth = blinking()
    step = auto().fit(raw)
    assert step.n_blinks_ == 12
    np.testing.assert_allclose(step.coef_[0], PATTERN[:, 0] / 0.95, atol=0.02)
    error = step.transform(raw).get_data() - truth
    assert abs(error[:, 200::500].mean(axis=1)).max() < 0.05 * 2e-4
    rhythms = mne.filter.filter_data([error[3], truth[3]], 100, 8, 30)
    assert rhythms[0].std() < 0.05 * rhythms[1].std()


def test_epochs_arrays_picks_and_pieces(monkeypatch):
    raw, _ = blinking()
    epochs = mne.make_fixed_length_epochs(raw, 5, preload=True)
    out = auto().apply(epochs).get_data()
    assert abs(out[:, 0, 200].mean()) < 0.1 * 2e-4
    assert_close(auto(info=raw.info).fit_transform(1e6 * epochs.get_data()), 1e6 * out)
    expected, one = auto().apply(raw), auto(picks=["C3"]).apply(raw)
    assert_close(one.get_data("C3"), expected.get_data("C3"))
    assert_close(one.get_data("Fp1"), raw.get_data("Fp1"))
    monkeypatch.setattr(_eog_regression, "_PIECE", 500)
    assert_close(raw.apply_eog_gram_schmidt(veog="auto"), expected)


def test_an_average_reference_a_pop_and_a_bad_span_do_no_harm():
    raw, _ = blinking()
    raw[0, 400:410] = 2e-2
    raw[:, 900:1000] = 1e-3 * noise(6, 100)
    raw.annotations.append(9, 1, "BAD_movement")
    before = raw.set_eeg_reference().get_data()[0, 1200::500].mean()
    assert abs(auto().apply(raw).get_data()[0, 1200::500].mean()) < 0.15 * before


@pytest.mark.parametrize(
    ("n_blinks", "names", "message"),
    [(0, NAMES, "too few"), (3, NAMES, "too few"), (12, NAMES[3:], "frontal")],
)
def test_without_blinks_it_warns_and_changes_nothing(n_blinks, names, message):
    raw = blinking(n_blinks)[0].pick(names)
    with pytest.warns(RuntimeWarning, match=message):
        out = auto().apply(raw)
    np.testing.assert_array_equal(out.get_data(), raw.get_data())


@pytest.mark.parametrize("sizes", [[1], [7, 0, 130]])
def test_the_stream_equals_the_offline_result(sizes):
    raw, _ = blinking()
    step = pickle.loads(pickle.dumps(auto().fit(raw)))
    stream = step.stream(raw.crop(0, 8).reorder_channels(NAMES[::-1]).info)
    parts = [stream.push(chunk) for chunk in chunks(raw.get_data(), sizes)]
    assert stream.delay == 0.25
    assert_close(np.hstack([*parts, stream.flush()]), step.apply(raw), 1e-12)


def test_errors_and_warnings_say_what_to_do():
    raw, _ = blinking()
    with pytest.raises(ValueError, match="veog='auto'"):
        raw.apply_eog_gram_schmidt()
    with pytest.raises(NotFittedError, match="Call fit"):
        auto().stream(raw.info)
    with pytest.raises(ValueError, match="second step"):
        auto(heog="Fz").fit(raw)
    with pytest.raises(ValueError, match="pass info"):
        auto(sfreq=100).fit(raw.get_data()[np.newaxis])
    raw[:, :] = raw.get_data() + 0.01
    with pytest.warns(RuntimeWarning, match="offset"):
        auto().fit(raw)
    assert auto().fit(
        raw.rename_channels({"O1": "auto"}).filter(1, None)
    ).references_ == [["auto"]]


@pytest.mark.usefixtures("real_data")
def test_it_meets_its_targets_on_real_recordings():
    scores = eye_artifacts.recorded_scores({"auto": eye_artifacts.AUTO}).loc["auto"]
    assert scores["blink left"] <= 0.08
    assert scores["occipital change"] <= 0.05
    medians = eye_artifacts.physionet_scores().median()
    assert medians["blink left"] <= 0.2
    assert medians["8-30 Hz change"] <= 0.05


def test_the_method_is_chosen_by_the_blink_that_is_left(real_data):
    from eye_artifacts import blink_scores, eog_recording

    raw = eog_recording()
    with pytest.warns(
        RuntimeWarning, match=r"[45]\d% of a blink is left.*method='auto'"
    ):
        adaptive = mi.EOGGramSchmidt(method="adaptive").apply(raw)
    assert blink_scores(raw, adaptive, "Fpz", 150e-6)["blink left"] > 0.45
    scores = blink_scores(
        raw, mi.EOGGramSchmidt(method="auto").apply(raw), "Fpz", 150e-6
    )
    assert scores["blink left"] < 0.15
    assert scores["8-30 Hz change"] < 0.05
    options = {"events": ["square", "rt"], "tmin": 0, "tmax": 1, "methods": ["csp"]}
    with warnings.catch_warnings(action="ignore"):
        steps = mi.evaluate([real_data / "eog" / "eeglab_data.set"], **options)
    said = " ".join(steps.to_dict()["steps"])
    assert re.search(r"blink filter.*; \d% of a blink is left at Fpz", said)


@pytest.mark.parametrize("filter_works", [True, False])
def test_a_poor_eog_is_judged_on_one_search_for_blinks(filter_works, monkeypatch):
    blinks, _ = blinking()
    data = np.vstack([blinks.get_data(), 1e-5 * noise(1, 6000, seed=1)])
    raw = make_raw(data, [*NAMES, "VEOG"], 100.0, ["eeg"] * 6 + ["eog"])
    winner = auto() if filter_works else mi.EOGGramSchmidt(method="adaptive")
    if not filter_works:
        nothing = np.zeros(6), np.zeros((2, 6)), 0
        monkeypatch.setattr(_eog, "learn_blinks", lambda *_: nothing)
    with warnings.catch_warnings(action="ignore"):
        expected = winner.apply(raw)
        search = Mock(wraps=_eog.locate_blinks)
        monkeypatch.setattr(_eog, "locate_blinks", search)
        step = mi.EOGGramSchmidt(method="auto")
        assert_close(step.fit_transform(raw), expected)
        assert search.call_count == 1
        assert hasattr(step, "blink_filter_") == filter_works
        assert_close(step.transform(raw), expected)


def test_with_pairs_of_electrodes_or_none_the_choice_is_the_plain_one(raw):
    raw.filter(1, None, picks=["eeg", "eog"])
    choosing = mi.EOGGramSchmidt(method="auto")
    adaptive = mi.EOGGramSchmidt(method="adaptive").apply(raw)
    np.testing.assert_array_equal(choosing.apply(raw).get_data(), adaptive.get_data())
    blinks = mi.EOGGramSchmidt(veog="auto").apply(raw.pick("eeg"))
    np.testing.assert_array_equal(choosing.apply(raw).get_data(), blinks.get_data())
