import mne
import numpy as np
import pytest
from helpers import make_raw, noise

import mne_motorimagery as mi

RNG = np.random.default_rng(0)
ONSETS = 5 + np.cumsum(RNG.uniform(8, 14, 40))
HANDS = RNG.permutation(["left", "right"] * 20)
TRUTH = mne.Annotations(ONSETS, 4, HANDS)


def score(onsets, names):
    return mi.score_commands(mne.Annotations(onsets, 1, names), TRUTH, duration=480)


def test_right_commands_and_swapped_ones():
    perfect = score(ONSETS + 1, HANDS)
    assert (perfect.right, perfect.latency, perfect.bits_per_minute) == pytest.approx(
        (1, 1, 5), abs=1e-3
    )
    assert perfect.p_value < 0.02
    assert perfect.confusion.to_numpy().tolist() == [[20, 0, 0], [0, 20, 0]]
    swapped = score(ONSETS + 1, np.where(HANDS == "left", "right", "left"))
    assert (swapped.right, swapped.wrong, swapped.bits_per_minute) == (0, 1, 0)


def test_only_the_first_command_counts_and_bits_are_wolpaws():
    names = np.where(
        np.arange(40) < 4, np.where(HANDS == "left", "right", "left"), HANDS
    )
    found = score(np.r_[ONSETS + 1, ONSETS + 3], np.r_[names, HANDS])
    assert (found.right, found.false_alarms_per_minute) == (0.9, 0)
    assert found.bits_per_minute == pytest.approx(
        5 * (1 + 0.9 * np.log2(0.9) + 0.1 * np.log2(0.1))
    )


def test_chance_has_its_closed_form():
    found = score([100], ["left"])
    assert found.chance_right == pytest.approx(4.5 / 480 / 2, rel=0.15)
    assert found.chance_wrong == pytest.approx(4.5 / 480 / 2, rel=0.15)
    assert found.chance_confusion.to_numpy().sum() == pytest.approx(40)


@pytest.mark.parametrize("date", [None, 1e9])
def test_cropped_recordings_with_bad_spans_are_pooled(date):
    raw = make_raw(noise(1, 10_000), ["Cz"]).set_meas_date(date)
    notes = mne.Annotations(
        [30, 50, 52, 70], [0, 11, 0, 0], ["T1", "BAD_x", "T1", "T2"]
    )
    raw.set_annotations(notes).crop(20)
    onsets = np.array([31, 55, 72, 90]) - (20 if date is None else 0)
    commands = mne.Annotations(onsets, 1, "left", raw.info["meas_date"])
    labels = {"T1": "left", "T2": "right"}
    found = mi.score_commands([commands] * 2, [raw] * 2, labels=labels, task_duration=4)
    assert (found.n_tasks, found.right, found.wrong) == (4, 0.5, 0.5)
    assert found.false_alarms_per_minute == pytest.approx(1)
    with pytest.raises(ValueError, match="Give task_duration"):
        mi.score_commands(commands, raw, labels=labels)
    with pytest.raises(ValueError, match="which is which"):
        mi.score_commands(commands, raw, task_duration=4)


def test_codes_left_over_beside_the_hands_give_a_warning():
    truth = mne.Annotations([10, 30, 50], 4, ["left", "right", "99"])
    commands = mne.Annotations([11], 1, ["left"])
    with pytest.warns(RuntimeWarning, match=r"\['99'\] are taken as classes"):
        assert mi.score_commands(commands, truth).n_tasks == 3
    assert mi.score_commands(commands, truth, labels=["left", "right"]).n_tasks == 2
