"""sklearn's own checks, which feed trials of one channel and 1 to 10 samples."""

import mne
import numpy as np
import pytest
from sklearn.utils.estimator_checks import (
    check_estimator,
    parametrize_with_checks,
)

import mne_motorimagery as mi
from mne_motorimagery._inputs.estimator import refitting
from mne_motorimagery._inputs.signals import Signals
from mne_motorimagery.decoding._labels import encode_labels


class AnyLabels(mi.PretrainedClassifier):
    """Takes sklearn's labels, whatever they are, for left, right, rest and more."""

    def fit(self, X, y=None):
        with refitting(self) as twin:
            signals = twin._open_first(X)
            if y is not None:
                labels = encode_labels(y, signals.n_trials, self)[0].tolist()
                known = mi.read_population()
                names = [f"class {k}" for k in range(len(labels))]
                means = known._means[:2, np.arange(len(names)) % 3]
                twin.population = mi.Population(
                    ["a", "b"], names, known.ch_names, means, ""
                )
                twin.classes = dict(zip(names, labels, strict=True))
            twin._fit(signals, y)
            twin.classes, twin.population = self.classes, self.population
        return self

    def _choose_channels(self, signals):
        names = ["C3", "C4", "Cz"]
        signals.long_spans(50, "three channels", "")
        signals.info = mne.create_info(names, 100, "eeg")
        picks = super()._choose_channels(signals)
        signals.info = None
        return picks


ESTIMATORS = [
    AnyLabels(sfreq=100),
    mi.EOGGramSchmidt(veog=2, sfreq=100),
    mi.EMDTrend(mode=1),
    mi.MorletBandPower(bands={"alpha": (8, 12)}, sfreq=100),
    mi.WaveletSkeleton(bands={"alpha": (8, 12)}, sfreq=100),
    mi.DFAExponent(sfreq=100),
    mi.MultisetCodeImage(sfreq=100),
    mi.ChannelSelector(sfreq=100),
    mi.CodeImageClassifier(image=mi.MultisetCodeImage(threshold=0.5), sfreq=100),
    mi.MotorImageryClassifier(bands={"alpha": (8, 12)}, sfreq=100),
]


@pytest.fixture
def _as_eeg(monkeypatch):
    """Stretch each checked row to a second of three channels, so every check can run.

    Its first values become the log amplitudes of one tone a channel. sklearn's
    validation, and its count of features, still see the row as it was given.
    """
    open_signals = Signals.__init__
    t = np.arange(100) / 100
    tones = np.sin(2 * np.pi * np.array([[9], [11], [10]]) * t)
    rest = np.random.default_rng(0).normal(size=(3, 100))

    def stretched(self, X, sfreq=None, info=None):
        open_signals(self, X, sfreq, info)
        if self.is_2d:
            rows = self.array[:, 0].astype(float)
            sizes = np.exp(2 * np.tanh(rows[:, np.arange(3) % rows.shape[1]] / 2))
            sizes[~np.isfinite(rows).all(axis=1)] = np.nan
            open_signals(self, sizes[..., None] * tones + 0.3 * rest, sfreq, info)
            self.width = rows.shape[1]

    monkeypatch.setattr(Signals, "__init__", stretched)


def not_promised(_):
    reason = "weights are relative, and the penalty depends on the number of trials"
    return {"check_sample_weight_equivalence_on_dense_data": reason}


@parametrize_with_checks(ESTIMATORS, expected_failed_checks=not_promised)
@pytest.mark.usefixtures("_as_eeg")
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_sklearn_check(estimator, check):
    check(estimator)


# The only reasons for which a check may fail on sklearn's data as they come.
EXPECTED_FAILURES = {
    "too short for": "a few samples are too short a trial for the method",
    "There is no channel 2": "a 2-D array is one channel, so it has no EOG",
}


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=lambda e: type(e).__name__)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_unstretched_checks_fail_only_for_the_expected_reasons(estimator):
    results = check_estimator(estimator, on_fail=None, on_skip=None)
    assert len(results) > 40
    for result in results:
        if result["status"] == "failed" and result["check_name"] not in not_promised(0):
            error = result["exception"]
            text = f"{error} {error.__cause__} {error.__context__}"
            assert any(cause in text for cause in EXPECTED_FAILURES), result
