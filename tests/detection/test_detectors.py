import detector_weights as weights
import mne
import numpy as np
import pytest
from helpers import assert_close, chunks, make_raw, noise, with_data
from PyEMD import EMD
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from recordings import IMAGINED, read_run
from scipy import signal
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import RidgeClassifier
from sklearn.metrics import roc_auc_score
from sklearn.pipeline import make_pipeline, make_union

import mne_motorimagery as mi
from mne_motorimagery.dsp.rhythm_drop import RunningBandPower


def task_mask(raw):
    mask = np.zeros(raw.n_times, bool)
    for note in raw.annotations:
        if note["description"] != "rest":
            mask |= (raw.times >= note["onset"] + 0.5) & (
                raw.times < note["onset"] + 4.5
            )
    return mask


def test_the_emd_rule_step_by_step(raw):
    detector = mi.EMDImageryDetector()
    stages = detector.compute_stages(raw)
    frontal = ["F3", "Fz", "F4", "Fp1", "Fp2"]
    sites = {
        "alpha": [*frontal, "O1", "O2", "P3", "Pz", "P4", "C3", "Cz", "C4"],
        "delta": frontal,
    }
    slopes = {}
    for band, limits in (("alpha", (8, 12)), ("delta", (1, 5))):
        step = mi.MorletBandPower(
            bands=[limits],
            measure="amplitude",
            average=False,
            log=False,
            picks=sites[band],
        )
        amplitude = step.fit_transform(raw).get_data().mean(axis=0)[::4]
        found = stages.get_data(f"{band}_amplitude")[0, ::4]
        assert_close(found, amplitude, 0.002)
        mode = EMD()(found / found.std())[3] * found.std()
        assert_close(stages.get_data(f"{band}_mode")[0, ::4], mode, 1e-6)
        slopes[band] = np.gradient(mode, 4 / 128)
        assert_close(stages.get_data(f"{band}_derivative")[0, ::4], slopes[band], 1e-6)
    rule = (slopes["alpha"] > 0) & (slopes["delta"] < 0)
    np.testing.assert_array_equal(detector.predict(raw)[::4], rule)
    np.testing.assert_array_equal(stages.get_data("decision")[0], detector.predict(raw))


@pytest.mark.filterwarnings("ignore:.*fewer than")
def test_the_causal_rule_is_the_offline_rule_on_a_trailing_buffer(raw):
    causal = mi.EMDImageryDetector(causal=True, buffer=15, delay=2)
    stages = causal.compute_stages(raw.crop(0, 21))
    np.testing.assert_array_equal(stages.get_data("decision")[0], causal.predict(raw))
    offline = mi.EMDImageryDetector().compute_stages(
        raw.crop(5, 20, include_tmax=False)
    )
    assert_close(stages[:, 20 * 128][0], offline[:, 13 * 128][0], 1e-6)
    with pytest.raises(ValueError, match="causal=True"):
        mi.EMDImageryDetector().stream(raw.info)
    with pytest.raises(ValueError, match="needs one of"):
        causal.detect(raw.pick(["C3", "C4"]))


@pytest.mark.parametrize("sfreq", [100, 2048])
@pytest.mark.parametrize("picks", [None, ["C3", "Cz", "C4"]], ids=["cap", "three"])
@pytest.mark.slow
def test_imagery_is_detected_at_any_rate_on_any_cap(sfreq, picks):
    raw = mi.simulate_recording(random_state=2, n_trials=12, sfreq=sfreq, effect=0.8)
    score = mi.ImageryDetector(picks=picks).decision_function(raw)
    assert roc_auc_score(task_mask(raw), score) > 0.65


def test_neighbours_and_amplifier_names_stand_in(raw):
    expected = mi.ImageryDetector().decision_function(raw.pick(["C3", "Cz", "C4"]))
    raw.rename_channels({"C3": "c1..", "C4": "EEG CP4-Ref"})
    assert_close(mi.ImageryDetector().decision_function(raw), expected)
    with pytest.raises(ValueError, match="needs C3 or C4"):
        mi.ImageryDetector().detect(make_raw(noise(2, 900), ["O1", "Fz"]))


def test_hysteresis_and_minimum_duration(raw):
    detector = mi.ImageryDetector(threshold=0.3, hysteresis=0.6, min_duration=0.75)
    score, label = detector.decision_function(raw), detector.predict(raw)
    starts, stops = (np.flatnonzero(np.diff(label) == way) + 1 for way in (1, -1))
    assert len(starts) > 3
    assert all((score[start - 90 : start + 1] > 0.3).all() for start in starts)
    assert all(score[start - 91] <= 0.3 for start in starts)
    assert (score[stops] <= -0.3).all()
    assert score[label == 1].min() > -0.3


def test_the_running_scores_against_the_literal_steps():
    x = noise(2, 5000) * [[1], [0]]
    x[0, 2000:2020] *= 1e4
    running = RunningBandPower([((8, 14), np.eye(2))], 100, 10)
    found = np.vstack([running.push(part) for part in chunks(x, [10, 70, 1000])])
    sos = signal.butter(2, (8, 14), "bandpass", fs=100, output="sos")
    powers = np.square(signal.sosfilt(sos, x[0] - x[0, 0])).reshape(-1, 10).mean(1)
    ages, mean, spread, expected = np.arange(500)[::-1] / 10, np.inf, 0.5, []
    for k in range(9, 500):
        powers[k] = min(powers[k], 1e3 * np.exp(mean))
        level = np.log(np.average(powers[: k + 1], 0, np.exp(-ages[-k - 1 :] / 0.6)))
        mean = mean if expected else level
        change = np.clip(level - mean, -3.75 * spread, 3.75 * spread)
        expected.append(change / (1.25 * spread))
        mean += change / min(len(expected), 300)
        spread += (max(abs(change), 0.01) - spread) / min(len(expected) + 50, 300)
    assert np.isnan(found[:9]).all()
    assert_close(found[9:, 0], expected)
    assert not found[9:, 1].any()


def test_a_huge_artifact_is_soon_forgotten(raw):
    expected = mi.ImageryDetector().decision_function(raw)[40 * 128 :]
    raw[:, 20 * 128 : 21 * 128] = 0.1 * noise(23, 128)
    score = mi.ImageryDetector().decision_function(raw)[40 * 128 :]
    assert np.corrcoef(score, expected)[0, 1] > 0.9


@pytest.mark.parametrize("rate", [1, 4])
@pytest.mark.slow
def test_fit_sets_the_false_alarm_rate_on_other_rest(rate):
    rest, other = (
        mi.simulate_recording(random_state=seed, n_trials=120, sfreq=100, effect=0)
        for seed in (0, 1)
    )
    detector = mi.ImageryDetector(false_alarm_rate=rate).fit(rest)
    assert 0.85 * rate < 60 * len(detector.detect(rest)) / rest.times[-1] <= rate
    assert 60 * len(detector.detect(other)) / other.times[-1] == pytest.approx(
        rate, rel=0.5
    )


@pytest.mark.slow
@pytest.mark.usefixtures("real_data")
@pytest.mark.benchmark
def test_the_shipped_weights_are_reproduced_and_carry_over_to_new_people():
    terms = [weights.term_scores(subject) for subject in range(1, 13)]
    shipped = [term.weight for term in mi.ImageryDetector._terms]
    np.testing.assert_allclose(weights.learn(terms), shipped, atol=0.006)
    aucs = []
    for k in range(12):
        detector = weights.detector_with(weights.learn(terms[:k] + terms[k + 1 :]))
        for raw in (read_run(k + 1, run) for run in IMAGINED):
            aucs.append(weights.detection_auc(raw, detector.decision_function(raw)))
    assert np.mean(aucs) > 0.65


class LastSample(ClassifierMixin, BaseEstimator):
    """Reads the class from the signal, so that timing can be checked exactly."""

    def fit(self, X, y):
        self.seen_ = X[:, 0, -1].round(), y
        return self

    def predict(self, X):
        return X[:, 0, -1].round().astype(int)


def scripted(*episodes):
    data = 0.01 * noise(1, 3000)
    raw = make_raw(data, ["Cz"])
    for onset, duration, code in episodes:
        data[0, round(onset * 100) : round((onset + duration) * 100)] += code
        raw.annotations.append(onset, duration, "ab"[code - 1])
    return with_data(raw, data)


def test_dwell_and_refractory_period():
    raw = scripted(
        (2, 0.3, 1), (5, 8, 1), (15, 1, 2), (16.2, 0.8, 1), (20, 1, 1), (21, 3, 2)
    )
    decoder = mi.SlidingWindowDecoder(LastSample(), step=0.1, lag=0, smoothing=0).fit(
        raw
    )
    np.testing.assert_array_equal(*decoder.estimator_.seen_)
    commands = decoder.stream(raw.info).push(raw.get_data()).commands
    expected = [(5.59, "a"), (15.59, "b"), (20.59, "a"), (22.59, "b")]
    assert [(c.time, c.label) for c in commands] == expected


def test_windows_as_views_teach_what_an_array_of_them_does(raw):
    class Subclass(mi.MotorImageryClassifier):
        def fit(self, X, y):
            return super().fit(1.0 * X, y)

    raw = raw.copy().pick(["C3", "Cz", "C4"])
    raw.annotations.append(20, 3, "BAD_noise")
    own, plain = (
        mi.SlidingWindowDecoder(kind(), step=0.5).fit(raw).estimator_.model_.coef_
        for kind in (mi.MotorImageryClassifier, Subclass)
    )
    assert_close(own, plain)


@pytest.mark.filterwarnings("ignore:Flat")
def test_a_flat_recording_teaches_nothing(raw):
    flat = raw.copy().pick(["C3", "C4"]).apply_function(lambda row: 0 * row)
    with pytest.raises(ValueError, match="Every window is flat"):
        mi.SlidingWindowDecoder(step=1).fit(flat)


def test_labels_decide_what_is_rest():
    raw = scripted((5, 5, 1), (15, 5, 2))
    decoder = mi.SlidingWindowDecoder(LastSample(), lag=0)
    with pytest.raises(NotFittedError):
        decoder.detect(raw)
    assert decoder.fit([raw, raw], {"a": 7}).classes_.tolist() == [0, 7]
    seen, y = decoder.estimator_.seen_
    assert {*seen[y == 0]} == {0, 2}
    seen, y = decoder.fit(raw, {"a": "go", "b": "rest"}).estimator_.seen_
    assert {*seen[y == 0]} == {2}
    with pytest.raises(ValueError, match=r"No annotation is called \['c'\]"):
        decoder.fit(raw, ["c"])
    raw.annotations.set_durations(0)
    with pytest.raises(ValueError, match="set_durations"):
        decoder.fit(raw)
    assert decoder.classes_.tolist() == ["rest", "go"]


@pytest.mark.parametrize(
    "steps",
    [
        [mne.decoding.CSP(2)],
        [Covariances("oas"), TangentSpace()],
        [make_union(mi.MorletBandPower(picks=["C3", "C4"]), mi.DFAExponent())],
    ],
    ids=["csp", "tangent", "ours"],
)
@pytest.mark.filterwarnings("ignore:The band.* filtered out")
def test_any_trial_classifier_runs(steps):
    train, test = (
        mi.simulate_recording(
            random_state=seed, n_trials=10, sfreq=100, effect=0.9
        ).filter(8, 30)
        for seed in (0, 1)
    )
    model = make_pipeline(*steps, RidgeClassifier())
    decoder = mi.SlidingWindowDecoder(model, picks=["C3", "Cz", "C4"]).fit(train)
    assert roc_auc_score(task_mask(test), decoder.decision_function(test)) > 0.8
    with pytest.raises(ValueError, match="it was 100 Hz in fit"):
        decoder.detect(test.resample(128))
