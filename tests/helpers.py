"""Small builders that several test files use."""

import mne
import numpy as np


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def tone(freq, sfreq, seconds, phase=0.3):
    return np.sin(2 * np.pi * freq * np.arange(round(seconds * sfreq)) / sfreq + phase)


def coloured(slope, *shape, seed=0):
    """Noise whose power falls as 1 / f**slope."""
    spectrum = np.fft.rfft(noise(*shape, seed=seed))
    gain = np.maximum(np.arange(spectrum.shape[-1]), 1) ** (-slope / 2)
    return np.fft.irfft(spectrum * gain, shape[-1])


def make_raw(data, names, sfreq=100.0, types="eeg", **options):
    info = mne.create_info(names, sfreq, types)
    return mne.io.RawArray(np.array(data), info, **options)


def with_data(inst, data):
    return inst.copy().apply_function(lambda _: data, "all", channel_wise=False)


def values(result):
    return result.get_data() if hasattr(result, "get_data") else np.asarray(result)


def assert_close(actual, expected, tolerance=1e-8):
    """Compare relative to the expected values' overall size, whatever their unit."""
    actual, expected = values(actual), values(expected)
    assert actual.shape == expected.shape
    atol = tolerance * np.abs(expected).max()
    np.testing.assert_allclose(actual, expected, rtol=0, atol=atol, equal_nan=False)


def chunks(data, sizes):
    """Cut channels x samples into chunks whose sizes repeat."""
    cuts = np.cumsum(np.resize(sizes, data.shape[1]))
    return np.split(data, cuts[cuts < data.shape[1]], axis=1)
