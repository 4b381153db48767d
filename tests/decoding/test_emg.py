"""EMG labels, on simulated data: no real recording here has EMG during movement."""

import mne
import numpy as np
import pandas as pd
import pytest

import mne_motorimagery as mi


def simulate(seed=0, n_trials=10, **options):
    raw, truth = mi.simulate_recording(
        random_state=seed,
        n_trials=n_trials,
        executed=True,
        return_truth=True,
        **options,
    )
    return raw, truth["emg"]


@pytest.mark.parametrize("sfreq", [128, 250, 1000])
@pytest.mark.parametrize("mains", [50, 60.1])
def test_onsets_are_found_through_hum_and_heartbeats(sfreq, mains):
    raw, truth = simulate(sfreq=sfreq)
    hum = 3e-4 * np.sin(2 * np.pi * mains * raw.times)
    raw.apply_function(lambda x: x + hum + 0.01, picks="emg")
    epochs = mi.make_emg_epochs(raw)
    active = epochs["active"].metadata
    assert active["muscle"].tolist() == list(truth.description)
    early = truth.onset - active["onset"]
    assert early.between(-0.03, 0.13).all(), early
    assert epochs.times[[0, -1]].tolist() == [-1, 0]
    gaps = epochs["reference"].metadata["onset"].to_numpy()[:, None] - truth.onset
    assert len(gaps) == 5
    assert ((gaps < -1) | (gaps > 5)).all()


def test_resting_muscles_give_an_error():
    with pytest.raises(ValueError, match="no muscle onset"):
        mi.make_emg_epochs(mi.simulate_recording(random_state=0, n_trials=10))
    with pytest.raises(ValueError, match="picks='emg' selects no good channel"):
        mi.make_emg_epochs(simulate()[0].pick("eeg"))


def test_cropping_bad_spans_and_joint_movements():
    raw, truth = simulate()
    raw.annotations.append(truth.onset[3] - 0.5, 0.1, "BAD_pop")
    raw["EMG_right", :] = raw.get_data("emg").sum(axis=0)
    epochs = mi.make_emg_epochs(raw.crop(truth.onset[0] + 1))["active"]
    expected = np.delete(truth.onset, [0, 3])
    np.testing.assert_allclose(epochs.events[:, 0] / 250, expected, atol=0.13)
    np.testing.assert_allclose(
        epochs.metadata["onset"] + raw.first_time, expected, atol=0.13
    )


def test_the_training_set_is_saved_and_exported(tmp_path):
    epochs = mi.make_emg_epochs(simulate()[0])
    epochs.save(tmp_path / "training-epo.fif", fmt="double")
    back = mne.read_epochs(tmp_path / "training-epo.fif")
    assert back.event_id == epochs.event_id
    pd.testing.assert_frame_equal(back.metadata, epochs.metadata)
    images = mi.MultisetCodeImage().fit(back)
    table = images.to_data_frame(back)
    assert list(table.columns[:5]) == [
        "label",
        "muscle",
        "onset",
        "duration",
        "Fp1_0000",
    ]
    assert (table["label"].str.removeprefix("active/") == table["muscle"]).all()
    np.testing.assert_array_equal(table.iloc[:, 4:], images.transform(epochs))


def test_from_emg_labels_to_commands():
    (train, _), (test, _) = (simulate(seed, 30, effect=0.8) for seed in (0, 1))
    onsets = mi.make_emg_epochs(train)["active"].metadata
    train.set_annotations(mne.Annotations(onsets["onset"], onsets["duration"], "move"))
    decoder = mi.SlidingWindowDecoder(
        mi.CodeImageClassifier(), window=1.5, picks=["C3", "Cz", "C4"]
    )
    commands = []
    decoder.fit(train).stream(test.info, callback=commands.append).push(test.get_data())
    found = mne.Annotations([c.time for c in commands], 0, [c.label for c in commands])
    scores = mi.score_detections(found, test)
    assert scores.hit_rate > scores.chance_hit_rate + 0.2
    assert scores.false_alarms_per_minute < scores.chance_false_alarms_per_minute / 2
