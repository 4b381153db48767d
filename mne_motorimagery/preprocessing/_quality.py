"""Signal quality: a table for a recording, and a quick check of a live headset."""

import warnings
from contextlib import suppress

import mne
import numpy as np
import pandas as pd
from mne.io import BaseRaw

from .._inputs.spans import filled_mask, is_filled
from ..dsp._common import Array
from ..features import _mu_peak
from ..io._amplitudes import (
    LOUD_HUM_RATIO,
    measure_levels,
    measure_quality,
    noisy_limit,
    sample_windows,
    stuck_spans,
)
from ..io._request import Recording

GAPS = "gaps"
# The share of lost samples from which the radio link needs attention.
_MOST_LOST = 0.05
# Less than any EEG, more than any EEG, and more than any electrode offset.
_FLAT_VOLTS, _WILD_VOLTS, _RAIL_VOLTS = 0.2e-6, 150e-6, 1e-3
_ADVICE = {
    "flat": "no signal; check the lead, unless this is the reference",
    "railed": "often at the amplifier's limit; mend the contact, or lower the gain",
    "noisy": "far noisier than the others; mend the contact",
    GAPS: "many samples were lost; bring the receiver closer, and charge the battery",
}


def check_quality(inst: Recording) -> pd.DataFrame:
    """Tell which EEG channels are usable, and whether they show a mu rhythm.

    Give it the data as recorded: a filter hides railed stretches and hum. See
    :ref:`quality` for the rules.

    Parameters
    ----------
    inst : Raw | Epochs
        The recording, in volts. It is not changed.

    Returns
    -------
    pandas.DataFrame
        A row for each EEG channel, by name. ``verdict`` is ``"good"``, ``"flat"``,
        ``"railed"``, ``"noisy"``, ``"marked bad"``, or ``"gaps"`` if the electrode is
        sound but over 5% of the samples were lost. ``amplitude`` (4 to 40 Hz) and
        ``hum`` (at 50 or 60 Hz, above its neighbours) are RMS values in microvolts.
        ``railed``, ``lost`` and ``filled`` are shares of the time, from 0 to 1;
        ``filled`` is the part of ``lost`` that lay in short gaps, and was filled in. At
        C3 and C4, ``mu_peak`` is the height in dB from :func:`measure_mu_peak`, if the
        data allow it, and 0 if there is no peak. ``advice`` says what to do about a
        channel, or what its peak means.

    Examples
    --------
    >>> import mne_motorimagery as mi
    >>> raw = mi.simulate_recording(random_state=0, n_trials=2)
    >>> raw["O1", :] = 0
    >>> mi.check_quality(raw).query("verdict != 'good'")["verdict"].to_dict()
    {'O1': 'flat'}
    """
    if not isinstance(inst, BaseRaw | mne.BaseEpochs):
        raise TypeError(f"Give a Raw or Epochs, not {type(inst).__name__}.")
    inst = inst if inst.preload else inst.copy().load_data()
    return with_advice(measure_quality(inst).table, inst)


def with_advice(table: pd.DataFrame, inst: Recording) -> pd.DataFrame:
    """Complete the table of `measure_quality` to that of `check_quality`."""
    advice = [_ADVICE.get(verdict, "") for verdict in table["verdict"]]
    filled = _filled_share(inst)
    table = table.assign(lost=table["lost"] + filled, filled=filled)
    table = table.assign(mu_peak=np.nan, advice=advice)
    unusable = table.index[table["verdict"] != "good"].tolist()
    # Data that are short, filtered or far from the motor cortex have no peak to report.
    with suppress(ValueError), warnings.catch_warnings(action="ignore"):
        names, spectra, limit = _mu_peak.measure(inst, without=unusable)
        for name, height in zip(names, spectra.heights, strict=True):
            words = _mu_peak.advice(height, limit)
            table.loc[name, ["mu_peak", "advice"]] = height, words
    has_gaps = (table["verdict"] == "good") & (table["lost"] > _MOST_LOST)
    table.loc[has_gaps, ["verdict", "advice"]] = GAPS, _ADVICE[GAPS]
    return table


def _filled_share(inst: Recording) -> float:
    """Return the share of the samples that were filled in."""
    if isinstance(inst, BaseRaw):
        return float(filled_mask(inst).mean())
    notes = inst.annotations
    if notes is None or not any(map(is_filled, notes.description)) or not len(inst):
        return 0.0
    first, end = inst.tmin, inst.tmax + 1 / inst.info["sfreq"]
    seconds = sum(
        np.ptp(np.clip([onset, onset + duration], first, end))
        for trial in inst.get_annotations_per_epoch()
        for onset, duration, text in trial
        if is_filled(text)
    )
    return float(seconds / (len(inst) * (end - first)))


def judge_contact(x: Array, sfreq: float) -> list[str]:
    """Judge each row of a few unbroken seconds: good, flat, railed, noisy or hum."""
    spans = [(0, x.shape[1])]
    windows, verdicts = sample_windows(spans, sfreq), []
    levels = pd.DataFrame([measure_levels(row[windows], sfreq) for row in x])
    is_flat = levels["amplitude"] < 1e6 * _FLAT_VOLTS
    limit = 1e6 * _WILD_VOLTS
    if np.sum(~is_flat) >= 3:
        limit = min(limit, noisy_limit(levels["amplitude"][~is_flat]))
    for row, flat, (amplitude, hum) in zip(x, is_flat, levels.to_numpy(), strict=True):
        if flat or is_stuck(row, sfreq):
            is_far = not flat or np.any(np.abs(row) > _RAIL_VOLTS)
            verdicts.append("railed" if is_far else "flat")
        elif amplitude > limit:
            verdicts.append("noisy")
        else:
            verdicts.append("hum" if hum > LOUD_HUM_RATIO * amplitude else "good")
    return verdicts


def is_stuck(row: Array, sfreq: float) -> bool:
    """Tell whether a channel stands still anywhere in an unbroken stretch."""
    return bool(stuck_spans(row, [(0, len(row))], sfreq))
