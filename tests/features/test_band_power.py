import pickle

import mne
import numpy as np
import pytest
from helpers import assert_close, coloured, make_raw, noise, tone
from scipy import fft, integrate, signal
from sklearn.base import clone

import mne_motorimagery as mi
from mne_motorimagery.dsp.cosines import low_cosines

BANDS = {"delta": (1, 5), "alpha": (8, 12), "beta": (14, 30)}
MEASURES = pytest.mark.parametrize(
    ("measure", "exponent"), [("amplitude", 1), ("power", 2)]
)


def literal(x, sfreq, band, exponent):
    """The defining integral, by convolution on a dense grid of frequencies."""
    freqs, reach = np.geomspace(*band, 61), round(6 * sfreq / band[0])
    padded, t = np.pad(x, reach, "symmetric"), np.arange(-reach, reach + 1) / sfreq
    moduli = []
    for f in freqs:
        psi = np.pi**-0.25 * np.exp(2j * np.pi * t * f - (t * f) ** 2 / 2)
        moduli.append(
            np.abs(np.sqrt(f) * signal.correlate(padded, psi, "valid") / sfreq)
        )
    return integrate.simpson(np.array(moduli) ** exponent, x=freqs, axis=0)


@MEASURES
@pytest.mark.parametrize("sfreq", [160, 500])
def test_against_the_literal_transform(measure, exponent, sfreq):
    x = coloured(1, 3 * sfreq + 1)
    expected = np.array([literal(x, sfreq, band, exponent) for band in BANDS.values()])
    step = mi.MorletBandPower(measure=measure, log=False, sfreq=sfreq)
    np.testing.assert_allclose(step.fit_transform([x])[0], expected.mean(1), rtol=0.002)
    courses = step.set_params(average=False).fit_transform([x])[0]
    np.testing.assert_allclose(courses, expected, rtol=0.02)


@MEASURES
@pytest.mark.parametrize("sfreq", [128, 250, 1000])
def test_a_sine_has_its_closed_form_at_any_rate(measure, exponent, sfreq):
    def modulus(f):
        return (
            3 * np.pi**0.25 / np.sqrt(2 * f) * np.exp(-2 * np.pi**2 * (10 / f - 1) ** 2)
        )

    expected = integrate.quad(lambda f: modulus(f) ** exponent, 8, 12)[0]
    step = mi.MorletBandPower(measure=measure, average=False, sfreq=sfreq)
    course = np.exp(step.fit_transform([3 * tone(10, sfreq, 4) + 1e3])[0, 1])
    edge = round(step.edge_duration_["alpha"] * sfreq)
    np.testing.assert_allclose(course[edge:-edge], expected, rtol=0.005)
    assert abs(course[0] / expected - 1) > 0.05


@pytest.mark.parametrize("n_times", [1, 2, 3, 74, 481, 750, 751, 1502, 3001])
def test_the_low_cosines_are_scipys_at_any_length(n_times):
    x = noise(3, 4, n_times)[:, 1:]
    for count in {1, min(2, n_times), 1 + n_times // 20, 1 + n_times // 3, n_times}:
        assert_close(low_cosines(x, count), fft.dct(x)[..., :count], 1e-13)


def test_the_shape_is_mnes_with_two_pi_cycles():
    x = noise(1, 1, 2000)
    theirs = mne.time_frequency.tfr_array_morlet(
        x, 200, [10.0], 2 * np.pi, output="power"
    )
    step = mi.MorletBandPower(
        bands=[(9.99, 10.01)], average=False, log=False, sfreq=200
    )
    assert (
        np.corrcoef(step.fit_transform(x).ravel()[200:-200], theirs.ravel()[200:-200])[
            0, 1
        ]
        > 0.9999
    )


@pytest.mark.parametrize("n_times", [16385, 40_009])
def test_long_signals_are_pieced_together_without_seams(n_times):
    x = coloured(1, n_times)
    step = mi.MorletBandPower(bands={"delta": (1, 5)}, log=False, sfreq=100)
    expected = literal(x, 100, (1, 5), 2)
    assert step.fit_transform([x]) == pytest.approx(expected.mean(), rel=1e-4)
    course = step.set_params(average=False).fit_transform([x])[0, 0]
    np.testing.assert_allclose(course, expected, rtol=0.002)


@pytest.mark.parametrize("average", [True, False])
def test_regions_average_before_the_log(raw, average):
    raw.crop(0, 5)
    plain = mi.MorletBandPower(average=average, log=False, picks=["C3", "Cz", "C4"])
    each = plain.fit_transform(raw)
    each = each if average else each.get_data()
    for regions in (["central"], {"central": ["C3", "Cz", "C4"]}):
        step = mi.MorletBandPower(average=average, regions=regions)
        out = step.fit_transform(raw)
        out = out if average else out.get_data()
        assert_close(out.ravel(), np.log(each.reshape(3, -1).mean(axis=0)))
        assert step.get_feature_names_out()[1] == "central_alpha"
    with pytest.raises(ValueError, match="no channel in"):
        plain.set_params(regions=["central", "frontal"]).fit(raw)


@pytest.mark.parametrize("n_times", [750, 40_000])
def test_an_amplifiers_offset_adds_no_power(n_times):
    x = 1e-5 * noise(2, n_times) * [[1], [0]]
    step = mi.MorletBandPower(log=False, sfreq=250)
    with pytest.warns(RuntimeWarning, match="Flat"):
        found, expected = step.fit_transform(x + 0.3), step.fit_transform(x)
    np.testing.assert_allclose(found, expected, rtol=1e-9)
    assert not found[1].any()


def test_a_raws_time_courses_keep_its_triggers():
    data = np.vstack([noise(500), np.arange(500) == 200])
    raw = make_raw(data, ["C3", "STI"], types=["eeg", "stim"])
    out = mi.MorletBandPower(average=False).fit_transform(raw)
    assert out.ch_names == ["C3_delta", "C3_alpha", "C3_beta", "STI"]
    assert mne.find_events(out, "STI", shortest_event=1).tolist() == [[200, 0, 1]]


def test_a_result_too_large_is_refused():
    bands = {str(k): (8, 12) for k in range(1000)}
    step = mi.MorletBandPower(bands=bands, average=False, sfreq=100)
    with pytest.raises(ValueError, match="the limit is 64 GiB"):
        step.fit_transform(np.broadcast_to(noise(1000), (100, 100, 1000)))


@pytest.mark.parametrize("average", [True, False])
def test_two_sines_share_the_power_as_their_squares(average):
    t, bands = np.arange(2000) / 200, {"theta": (3, 9), "beta": (14, 45)}
    x = np.sin(2 * np.pi * 5 * t) + 2 * np.sin(2 * np.pi * 24 * t)
    step = mi.MorletBandPower(bands=bands, relative=True, average=average, sfreq=200)
    shares = step.fit_transform(x[None])[0]
    np.testing.assert_allclose(shares.sum(axis=0), 1)
    np.testing.assert_allclose(shares[0] if average else shares[0, 300:-300], 0.2, 0.02)


@pytest.mark.parametrize("measure", ["power", "amplitude"])
def test_a_regions_shares_are_those_of_its_mean(measure, epochs):
    step = mi.MorletBandPower(measure=measure, regions=["central"], log=False)
    absolute = step.fit_transform(epochs)
    shares = step.set_params(relative=True).transform(epochs)
    assert_close(shares, absolute / absolute.sum(axis=1, keepdims=True))


def test_a_pickle_from_before_relative_power_works(epochs):
    step = mi.MorletBandPower(log=False).fit(epochs)
    expected = step.transform(epochs)
    del vars(step)["relative"]
    old = pickle.loads(pickle.dumps(step))
    assert repr(old) == repr(clone(old)) == "MorletBandPower(log=False)"
    assert old.get_params()["relative"] is False
    assert_close(old.transform(epochs), expected)


def test_one_bare_band_is_told_to_be_a_dict():
    with pytest.raises(ValueError, match=r"bands=\(8, 13\).*dict.*'mu': \(8, 13\)"):
        mi.MorletBandPower(bands=(8, 13), sfreq=100).fit(np.eye(2, 300)[None])
