import mne
import numpy as np
import pytest
from helpers import noise
from scipy.ndimage import gaussian_filter1d

import mne_motorimagery as mi

TIMES = np.arange(-300, 400) / 100


def epochs_of(amplitudes):
    phases = np.random.default_rng(0).uniform(0, 7, (len(amplitudes), 2, 1))
    data = 1e-5 * amplitudes[:, None] * np.sin(2 * np.pi * 10 * TIMES + phases)
    info = mi.standardize_montage(mne.create_info(["C3", "C4"], 100, "eeg"))
    return mne.EpochsArray(data, info, tmin=-3)


def test_a_sine_that_halves_loses_three_quarters():
    erds = mi.compute_erds(epochs_of(np.tile(np.where(TIMES < 0.5, 1, 0.5), (20, 1))))
    np.testing.assert_allclose(erds.get_data(fmax=13, tmin=1.5, tmax=3), -75, atol=0.5)
    assert erds.to_data_frame().shape == (2 * 700, 4)
    assert mne.grand_average([erds, erds]).data == pytest.approx(erds.data)
    erds.plot_topomap(1, 3, 8, 13, show=False)


def test_trials_that_vary_give_no_false_rise():
    before, after = np.exp(0.5 * noise(2, 2000, 1))
    erds = mi.compute_erds(epochs_of(np.where(TIMES < 0.5, before, after)), picks="C3")
    # The mean of the single trials' ratios would be about +170%.
    assert abs(erds.get_data(fmax=13, tmin=1.5, tmax=3).mean()) < 12


def test_the_curves_are_those_of_compute_erds_within_their_bands(raw):
    epochs = mne.Epochs(raw, None, ["left", "right"], -2, 4, None, preload=True)
    ax = mi.plot_erds(epochs).axes[0]
    expected = mi.compute_erds(epochs["left"], picks="C3", decim=4).data[0, 0]
    expected = gaussian_filter1d(expected, 0.12 * 32)
    np.testing.assert_allclose(ax.lines[0].get_ydata(), expected, atol=3)
    assert np.ptp(ax.collections[0].get_paths()[0].vertices[:, 1]) > np.ptp(expected)
    with pytest.raises(ValueError, match="Cut them from before the cue"):
        mi.compute_erds(epochs.crop(0.5))
