import itertools

import numpy as np
import pytest
from helpers import coloured, noise, tone
from scipy import signal

import mne_motorimagery as mi
from mne_motorimagery.dsp.code_images import band_energies

BANDS = [(5, 8), (8, 13), (13, 30), (30, 90)]


def energies(x, bands, step):
    out = []
    for band in bands:
        passed = signal.sosfiltfilt(
            signal.butter(4, band, "band", fs=200, output="sos"), x
        )
        out.append(
            [np.sum(passed[a : a + 10] ** 2) for a in range(0, len(x) - 9, step)]
        )
    return np.array(out)


def image(energy, background, threshold):
    orders = list(itertools.permutations(range(len(energy))))
    counts = np.zeros(len(orders) + 1)
    for j in range(1, energy.shape[1]):
        change = np.abs(energy[:, j] - energy[:, j - 1]) / background
        change[change < threshold] = 0
        order = tuple(sorted(range(len(energy)), key=lambda k: (-change[k], k)))
        counts[orders.index(order) + 1 if change.any() else 0] += 1
    return counts


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"threshold": 0, "background": "mean"},
        {"threshold": [0.1, 0.5, 1, 2], "step": 0.01},
        {"bands": BANDS[:2], "threshold": 0.3},
        {"bands": [*BANDS, (2, 4)], "threshold": 0.3},
    ],
    ids=str,
)
def test_against_the_literal_steps(options):
    train, test = coloured(1, 4, 2, 603), coloured(1, 2, 2, 400, seed=1)
    step = mi.MultisetCodeImage(sfreq=200, **options).fit(train)
    bands, hop = options.get("bands", BANDS), round(200 * options.get("step", 0.05))
    found = step.transform(test).reshape(2, 2, -1)
    for channel in range(2):
        learnt = np.hstack([energies(x, bands, hop) for x in train[:, channel]])
        background = getattr(np, step.background)(learnt, axis=1)
        for trial, x in enumerate(test[:, channel]):
            expected = image(energies(x, bands, hop), background, step.threshold)
            np.testing.assert_array_equal(found[trial, channel], expected)


def test_image_time_counts_the_end_against_the_trials_own_background():
    x = coloured(1, 800)
    step = mi.MultisetCodeImage(image_time=0.6, sfreq=200).fit(1e3 * noise(2, 800))
    energy = energies(x, BANDS, 10)
    expected = image(energy[:, -12:], np.median(energy, axis=1), 2)
    np.testing.assert_array_equal(step.transform([x])[0], expected)


@pytest.mark.parametrize("sfreq", [128, 250, 1000])
def test_a_burst_puts_its_band_first_at_any_rate(sfreq):
    quiet = 0.1 * coloured(1, 5, 3 * sfreq) / coloured(1, 5, 3 * sfreq).std()
    step = mi.MultisetCodeImage(sfreq=sfreq).fit(quiet)
    burst = quiet[0] + 3 * tone(21, sfreq, 3) * tone(1, sfreq, 3)
    counts = step.transform([burst])[0]
    assert len(counts) == 25
    assert counts[[code[0] == "3" for code in step.codes_]].sum() > 0.7 * counts.sum()


def test_impossible_requests_are_refused():
    twelve = [(k, k + 1) for k in range(5, 17)]
    with pytest.raises(ValueError, match=r"479001601 codes.*limit is 8"):
        mi.MultisetCodeImage(bands=twelve, sfreq=200).fit(noise(2, 400))
    with pytest.raises(ValueError, match="2 values for 4 bands"):
        mi.MultisetCodeImage(threshold=[1, 2], sfreq=200).fit(noise(2, 400))


@pytest.mark.parametrize("n_times", [13, 28, 700])
def test_the_kernel_gives_scipys_energies(n_times, monkeypatch):
    pytest.importorskip("numba", reason="the fast extra is not installed")
    x = noise(5, n_times + 1)[:, 1:]
    x[1] = 3
    x[2] += 1e4 * x[2].std()
    energies = []
    for compiled in "true", "false":
        monkeypatch.setenv("MNE_USE_NUMBA", compiled)
        energies.append(band_energies(x, 250, [(1, 4), (30, 112)], 12, 5))
    np.testing.assert_allclose(*energies, rtol=1e-8)
    assert not energies[0][:, 1].any()


@pytest.mark.parametrize(("interval", "step"), [(12, 12), (12, 5), (7, 40), (900, 3)])
@pytest.mark.parametrize("n_times", [9001, 40_000])
def test_a_long_row_in_pieces_gives_scipys_energies(n_times, interval, step, engine):
    x, bands = coloured(1, 2, n_times) + 1e3, [(8, 13), (30, 90)]
    found = 200 * band_energies(x, 200, bands, interval, step)
    for energy, band in zip(found, bands, strict=True):
        sos = signal.butter(4, band, "band", fs=200, output="sos")
        squares = signal.sosfiltfilt(sos, x - 1e3) ** 2
        starts = range(0, n_times - interval + 1, step)
        expected = [squares[:, at : at + interval].sum(axis=1) for at in starts]
        np.testing.assert_allclose(energy.T, expected, rtol=1e-8)
