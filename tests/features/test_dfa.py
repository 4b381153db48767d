import numpy as np
import pytest
from helpers import coloured, make_raw, noise, tone
from MFDFA import MFDFA

import mne_motorimagery as mi

pytestmark = pytest.mark.usefixtures("engine")


def squares(x, n, order):
    profile, t = np.cumsum(x - x.mean()), np.arange(n)
    starts = [*range(0, len(x) - n + 1, n), *range(len(x) - n, -1, -n)]
    segments = np.transpose([profile[start : start + n] for start in starts])
    trends = np.vander(t, order + 1) @ np.polyfit(t, segments, order)
    return np.mean((segments - trends) ** 2, axis=0).tolist()


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("n_times", [158, 750, 4001])
def test_against_the_literal_definition(order, n_times):
    x = 1e-6 * coloured(1, n_times) + 1e-3
    step = mi.DFAExponent(order=order, sfreq=250).fit([x])
    assert step.scales_[[0, -1]].tolist() == [25, 158]
    expected = [np.sqrt(np.mean(squares(x, n, order))) for n in step.scales_]
    np.testing.assert_allclose(step.fluctuations([x])[0, 0], expected, rtol=1e-8)
    slope = np.polyfit(np.log(step.scales_), np.log(expected), 1)[0]
    assert step.transform([x])[0, 0] == pytest.approx(slope, abs=1e-8)


@pytest.mark.parametrize(("n_rows", "n_times"), [(16, 158), (21, 750), (17, 2003)])
def test_rows_taken_together_follow_the_definition(n_rows, n_times):
    # Every row has a size and an offset of its own, and one is flat.
    x = np.arange(n_rows)[:, np.newaxis] ** 3 * (coloured(1, n_rows, n_times) + 50) + 7
    step = mi.DFAExponent(n_scales=4, sfreq=250)
    with pytest.warns(RuntimeWarning, match="Flat"):
        found = step.fit(x[1:]).fluctuations(x)[:, 0]
    expected = [[np.mean(squares(row, n, 1)) for n in step.scales_] for row in x]
    np.testing.assert_allclose(found, np.sqrt(expected), rtol=1e-8)


def test_against_mfdfa():
    x = noise(3000).cumsum()
    step = mi.DFAExponent(sfreq=250).fit([x])
    theirs = MFDFA(x, step.scales_, order=1, q=2)[1][:, 0]
    np.testing.assert_allclose(step.fluctuations([x])[0, 0], theirs, rtol=1e-8)


@pytest.mark.parametrize("sfreq", [128, 1000])
@pytest.mark.parametrize("slope", [0, 1, 2])
def test_noise_of_known_exponent(sfreq, slope):
    found = mi.DFAExponent(sfreq=sfreq).fit_transform(coloured(slope, 30, 20 * sfreq))
    assert found.mean() == pytest.approx((1 + slope) / 2, abs=0.03)


def test_one_signal_at_two_rates():
    def exponent(sfreq):
        x = sum(tone(f, sfreq, 10, f) / f**0.5 for f in (0.7, 1.9, 4.3, 9.1, 17))
        return mi.DFAExponent(sfreq=sfreq).fit_transform([x])[0, 0]

    assert exponent(128) == pytest.approx(exponent(1000), abs=0.01)


def test_the_runs_of_a_raw_are_pooled_but_not_joined():
    x = np.r_[noise(700), 100 + noise(900, seed=1)]
    raw = make_raw([x], ["Cz"])
    raw.annotations.append(7, 0, "EDGE boundary")
    step = mi.DFAExponent().fit(raw)
    pooled = [squares(x[:700], n, 1) + squares(x[700:], n, 1) for n in step.scales_]
    expected = [np.sqrt(np.mean(each)) for each in pooled]
    np.testing.assert_allclose(step.fluctuations(raw)[0, 0], expected, rtol=1e-8)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scale_range": (0.01, 0.5)}, "at least 0.03 s"),
        ({"scale_range": (0.5, 0.1)}, "low < high"),
        ({"scale_range": (0.1, 0.101)}, "one segment length"),
        ({"order": 4}, "at most 3"),
    ],
)
def test_bad_settings(options, message):
    with pytest.raises(ValueError, match=message):
        mi.DFAExponent(sfreq=100, **options).fit(noise(2, 300))


@pytest.mark.parametrize("n_rows", [1, 16])
@pytest.mark.parametrize("scale_range", [(0.1, 0.63), (0.02, 8)])
def test_drifts_and_steps_cost_no_precision(scale_range, n_rows):
    x = noise(5000) + np.linspace(0, 1e4, 5000) + 1e4 * (np.arange(5000) > 3210)
    step = mi.DFAExponent(scale_range=scale_range, n_scales=5, sfreq=250).fit([x])
    expected = [np.sqrt(np.mean(squares(x, n, 1))) for n in step.scales_]
    found = step.fluctuations([x] * n_rows)[-1, 0]
    np.testing.assert_allclose(found, expected, rtol=1e-6)
