import mne
import numpy as np
import pytest
from helpers import assert_close, coloured, noise
from scipy import linalg, signal
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import cross_val_score

import mne_motorimagery as mi
from mne_motorimagery.decoding import _motor_imagery
from mne_motorimagery.dsp import covariance

CLASSIFIERS = pytest.mark.parametrize(
    "kind", [mi.MotorImageryClassifier, mi.CodeImageClassifier]
)


def trials(n_trials, n_channels, n_classes=2, seed=0, seconds=2):
    """Class k has a 22 Hz rhythm on channel k."""
    y = np.arange(n_trials) % n_classes
    X = coloured(1, n_trials, n_channels, 128 * seconds, seed=seed)
    sos = signal.butter(4, (20, 25), "band", fs=128, output="sos")
    X[np.arange(n_trials), y] += signal.sosfilt(
        sos, noise(*X[:, 0].shape, seed=seed + 9)
    )
    return X, y


@CLASSIFIERS
@pytest.mark.parametrize(("n_channels", "n_classes"), [(3, 2), (8, 3), (64, 2)])
def test_thirty_average_referenced_trials_are_enough(kind, n_channels, n_classes):
    (X, y), (test, truth) = (trials(30, n_channels, n_classes, seed) for seed in (0, 1))
    X, test = (x - x.mean(axis=1, keepdims=True) for x in (X, test))
    names = np.array(["left", "right", "feet"])
    model = kind(sfreq=128).fit(X, names[y])
    probabilities = model.predict_proba(test)
    np.testing.assert_allclose(probabilities.sum(axis=1), 1)
    assert (model.classes_[probabilities.argmax(1)] == model.predict(test)).all()
    assert model.score(test, names[truth]) > 0.85


@CLASSIFIERS
def test_labels_that_mean_nothing_give_chance(kind):
    X, y = noise(200, 4, 256), np.arange(200) % 2
    auc = cross_val_score(kind(sfreq=128), X, y, cv=4, scoring="roc_auc").mean()
    assert auc == pytest.approx(0.5, abs=0.12)


def robust_covariance(x, sfreq, band, n_points):
    """One trial's band covariance, instant by instant and with full matrices."""
    spectrum, freqs = covariance.mirrored_spectrum(x, sfreq, sfreq)
    gain = covariance.band_gain(freqs, band)
    gain *= gain > 0.01 * gain.max()
    instants = (np.arange(n_points) + 0.5) / n_points
    z = spectrum * gain @ np.exp(1j * np.pi * np.outer(np.arange(len(freqs)), instants))
    plain = (z @ z.conj().T).real
    inverse = np.linalg.inv(plain + 1e-3 * np.diag(plain).mean() * np.eye(len(x)))
    sizes = np.array([(own.conj() @ inverse @ own).real for own in z.T])
    return z * sizes.mean() / sizes @ z.conj().T / n_points / len(freqs)


@pytest.mark.parametrize("n_channels", [3, 12, 40], ids=["few", "some", "many"])
def test_roots_give_the_covariance_and_its_logarithm(n_channels):
    x = coloured(1, 2, n_channels, 128) * [[[1]], [[0]]]
    x -= x.mean(axis=1, keepdims=True)
    roots = covariance.band_roots(*covariance.mirrored_spectrum(x, 128, 64), (8, 11))
    expected = robust_covariance(x[0], 128, (8, 11), roots.shape[-1])
    roots = covariance.narrowed(roots)
    assert roots.shape[-1] <= n_channels
    assert_close(roots[0] @ roots[0].conj().T, expected, 1e-11)
    own, of_flat = covariance.log_roots(roots, ridge := 0.1 * expected[0, 0].real)
    assert_close(own @ own.conj().T, linalg.logm(np.eye(n_channels) + expected / ridge))
    assert not of_flat.any()


@pytest.mark.parametrize(
    ("n_channels", "n_trials", "n_repeats"),
    [(3, 60, 1), (16, 30, 1), (16, 3, 100)],
    ids=["tall", "wide", "singular"],
)
def test_single_precision_changes_no_answer(
    n_channels, n_trials, n_repeats, monkeypatch
):
    X, y = (np.repeat(own, n_repeats, 0) for own in trials(n_trials, n_channels, 3))
    X += 1e-5 * noise(*X.shape)
    double = mi.MotorImageryClassifier(sfreq=128).fit(X, y)
    monkeypatch.setattr(_motor_imagery, "_LARGE", 0)
    single = mi.MotorImageryClassifier(sfreq=128).fit(X, y)
    new = trials(9, n_channels, 3, seed=1)[0]
    assert_close(single.predict_proba(new), double.predict_proba(new), 1e-4)
    assert_close(single.importances_, double.importances_, 1e-3)


def test_they_show_what_they_rely_on():
    X, y = trials(80, 6)
    ours = mi.MotorImageryClassifier(sfreq=128).fit(X, y)
    assert ours.importances_.sum() == pytest.approx(1)
    assert ours.channel_importances_[:2].sum() > 0.7
    best = np.array(list(ours.bands_))[np.argsort(ours.band_importances_)[-2:]]
    assert {*best} == {"high beta", "mu and beta"}
    assert mi.CodeImageClassifier(sfreq=128).fit(X, y).channel_weights_[:2].sum() > 0.9


def test_boosting_is_one_linear_model_a_channel_added_round_by_round():
    X, y = trials(40, 5)
    one, many = (
        mi.CodeImageClassifier(n_rounds=n, sfreq=128).fit(X, y) for n in (1, 50)
    )
    assert np.count_nonzero(one.channel_weights_) == 1
    counts = many.image_.transform(X).reshape(40, 5, 25)
    summed = np.einsum("ncj,kcj->nk", counts, many.coef_) + many.intercept_
    np.testing.assert_allclose(many.decision_function(X), summed[:, 1] - summed[:, 0])
    likelihoods = [
        np.log(m.predict_proba(X)[np.arange(40), y]).sum() for m in (one, many)
    ]
    assert likelihoods[1] > likelihoods[0]


def test_bands_that_were_filtered_away_or_pass_nyquist_are_left_out():
    X, y = trials(20, 3, seconds=4)
    narrow = mne.filter.filter_data(X, 128, 8, 30, method="iir")
    assert "delta" not in mi.MotorImageryClassifier(sfreq=128).fit(narrow, y).bands_
    slow = mi.MotorImageryClassifier(sfreq=64).fit(signal.decimate(X, 2), y)
    assert "gamma" not in slow.bands_
    assert roc_auc_score(y, slow.decision_function(signal.decimate(X, 2))) > 0.9


@CLASSIFIERS
def test_bad_labels(kind):
    X, y = trials(10, 3)
    with pytest.raises(ValueError, match="9 labels for 10 trials"):
        kind(sfreq=128).fit(X, y[:9])
    with pytest.raises(ValueError, match="only one class"):
        kind(sfreq=128).fit(X, 0 * y)
