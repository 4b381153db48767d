"""From recordings to trials and folds."""

import mne
import numpy as np
import pytest
from helpers import assert_close, make_raw, noise, tone
from pyriemann.estimation import Covariances
from recordings import read_run
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from writers import write_gdf

import mne_motorimagery as mi
from mne_motorimagery._inputs.outputs import part_of
from mne_motorimagery.io._request import Request
from mne_motorimagery.io._runs import Log, read_runs
from mne_motorimagery.study._methods import BASELINES, baseline, summarise
from mne_motorimagery.study._trials import Protocol, prepare

HANDS = {"left": "left", "right": "right"}


def simulate(seed=0, n_trials=12):
    raw = mi.simulate_recording(random_state=seed, n_trials=n_trials, sfreq=128)
    return raw.pick("eeg")


def trials_of(*sources, events=HANDS, tmin=0.5, tmax=3.5):
    log = Log()
    runs, sessions = read_runs({"": sources}, Request(events=events), log)
    return prepare(runs, sessions, Protocol(events, tmin, tmax), log), log


def test_the_trials_are_those_that_mne_cuts():
    raw = simulate().crop(1.3)
    found, _ = trials_of(raw)
    raw.filter(1, None).set_eeg_reference()
    expected = mne.Epochs(raw, None, ["left", "right"], 0.5, 3.5, None, preload=True)
    assert_close(found.epochs, expected, 1e-4)
    assert (found.labels == "left").tolist() == (
        expected.events[:, 2] == expected.event_id["left"]
    ).tolist()


@pytest.mark.parametrize("name", BASELINES)
def test_the_baselines_need_no_more_than_covariances(name):
    found, _ = trials_of(simulate(n_trials=24))
    x, y = np.array(found.band_passed), found.labels
    train = np.concatenate(
        [np.flatnonzero(y == name)[:9] for name in ("left", "right")]
    )
    model = baseline(name, 2)
    is_csp = name.startswith("CSP")
    first = (
        [mne.decoding.CSP(6, reg=1e-6)] if is_csp else [Covariances("oas"), model[0]]
    )
    usual = clone(make_pipeline(*first, model[-1])).fit(x[train], y[train])
    short = summarise(x, [name]).inputs[name]
    assert short.shape == (24, 19, 19)
    scores = model.fit(short[train], y[train]).decision_function(short)
    assert_close(scores, usual.decision_function(x))


def test_the_narrow_trials_are_those_of_mnes_band_pass():
    found, _ = trials_of(raw := simulate())
    raw.filter(1, None).set_eeg_reference().filter(8, 32)
    expected = mne.Epochs(raw, None, ["left", "right"], 0.5, 3.5, None, preload=True)
    assert_close(np.array(found.band_passed), expected, 1e-4)


@pytest.mark.parametrize("date", [None, 1e9])
def test_a_part_of_a_raw_is_what_mne_picks(date):
    raw = simulate().set_meas_date(date).crop(1.5)
    raw.annotations.append([3, 4], 1, "BAD_pop", [("O1",), ("C3", "O1")])
    raw.annotations.append(1000, 1, "beyond the end")
    found, expected = part_of(raw, [raw.ch_names.index("C3")]), raw.copy().pick("C3")
    assert_close(found, expected, 0)
    assert found.first_samp == expected.first_samp
    assert found.annotations == expected.annotations


def test_blocks_are_unbroken_and_share_no_samples():
    found, _ = trials_of(simulate(n_trials=30), tmin=-3, tmax=7)
    (run,) = found.runs.values()
    assert (len(found.labels), len(found.folds)) == (30, 5)
    for train, test, _ in found.folds:
        assert (np.diff(test) == 1).all()
        assert np.abs(run.onsets[train, None] - run.onsets[test]).min() > 10


COPIES = {
    "cropped": lambda raw: raw.crop(20, 60),
    "mu band": lambda raw: raw.filter(8, 13),
    "causal mu": lambda raw: raw.filter(8, 13, phase="minimum"),
    "causal": lambda raw: raw.filter(8, 30, method="iir", phase="forward"),
    "resampled": lambda raw: raw.resample(100),
    "referenced": lambda raw: raw.set_eeg_reference(["O1"]).drop_channels("O1"),
    "inverted": lambda raw: raw.apply_function(lambda x: -3 * x),
    "noisier": lambda raw: raw.apply_function(
        lambda x: x + 1e-6 * noise(*x.shape), channel_wise=False
    ),
    "cues moved": lambda raw: raw.set_annotations(
        mne.Annotations(raw.annotations.onset + 1.2, 0, raw.annotations.description)
    ),
    "epoched": lambda raw: mne.Epochs(
        raw, None, ["left", "right"], -1, 4, preload=True
    ),
    "joined": lambda raw: mne.concatenate_raws([simulate(5), raw]),
}


@pytest.mark.parametrize("kind", COPIES)
def test_the_same_trials_in_two_files_are_refused(kind):
    with pytest.raises(ValueError, match=r"run 3 repeats \d+ trial\(s\) of run 1"):
        trials_of(simulate(), simulate(1), COPIES[kind](simulate()))


def test_a_run_joined_to_itself_is_refused():
    with pytest.raises(ValueError, match="repeats its own trials"):
        trials_of(mne.concatenate_raws([simulate(), simulate()]))


def test_a_rhythm_or_a_pop_in_every_trial_is_no_repeat():
    runs = []
    for seed in range(3):
        data = 1e-6 * (noise(2, 12800, seed=seed) + 50 * tone(10, 128, 100))
        data[:, 256::1280] += 1e-3
        notes = mne.Annotations(np.arange(20) * 5, 4, ["left", "right"] * 10)
        runs.append(make_raw(data, ["C3", "C4"], 128).set_annotations(notes))
    assert len(trials_of(*runs)[0].labels) == 60


@pytest.mark.usefixtures("real_data")
def test_real_runs_differ_and_a_filtered_copy_does_not():
    runs, events = [read_run(7, run) for run in (4, 8, 12)], {"T1": "a", "T2": "b"}
    assert len(trials_of(*runs, events=events)[0].folds) == 3
    with pytest.raises(ValueError, match="repeats 15 trial"):
        trials_of(*runs, runs[0].copy().filter(8, 30), events=events)


def test_empty_files_among_others_are_skipped(tmp_path):
    (tmp_path / "a.edf").touch()
    simulate().save(tmp_path / "b_raw.fif")
    simulate(1).set_annotations(None).save(tmp_path / "c_raw.fif")
    found, log = trials_of(tmp_path)
    assert list(found.runs) == ["b_raw.fif"]
    assert [text.split()[0] for text in log.warnings] == ["Skipped"] * 2


def test_graz_codes_are_the_classes_and_rejected_trials_are_counted(tmp_path):
    events = []
    for k in range(12):
        events += [(800 * k, 768, 750), (800 * k + 200, 769 + k % 2, 125)]
        events += [(800 * k, 1023, 750)] if k in (3, 4) else []
    path = write_gdf(tmp_path / "a.gdf", 20 * noise(2, 9600), ["C3", "C4"], 100, events)
    found, log = trials_of(path, events=None)
    assert sorted(found.labels) == ["769"] * 5 + ["770"] * 5
    assert any("2 trial(s) marked 1023" in step for step in log.steps)


@pytest.mark.parametrize("mark", ["boundary", "New Segment/", "EDGE boundary", "BAD_x"])
def test_no_trial_runs_across_a_join(mark):
    raw = simulate()
    raw.annotations.append(raw.annotations.onset[3] + 2, 0, mark)
    assert len(trials_of(raw)[0].labels) == 11


def test_an_event_called_bad_is_a_class_if_asked_for():
    raw = simulate()
    raw.annotations.rename({"left": "bad hand"})
    assert len(trials_of(raw, events={"bad hand": "a", "right": "b"})[0].labels) == 12


def test_a_waiting_projector_is_applied():
    raw = simulate()
    raw.add_proj(mne.compute_proj_raw(raw, n_eeg=1, duration=None))
    found, log = trials_of(raw)
    assert_close(found.epochs, trials_of(raw.copy().apply_proj())[0].epochs)
    assert any("applied the projector" in step for step in log.steps)


def test_trials_with_made_up_times_and_a_shorter_span():
    cut = mne.Epochs(simulate(), None, ["left", "right"], 0, 3, None, preload=True)
    events = np.column_stack([np.arange(12), cut.events[:, 1:]])
    found, log = trials_of(
        mne.EpochsArray(cut.get_data(), cut.info, events, 0, cut.event_id)
    )
    assert (found.epochs.tmin, found.epochs.tmax) == (0.5, 3)
    assert [len(fold.train) for fold in found.folds] == [6, 6]
    assert "only 0.5 to 3 s" in log.warnings[0]


def test_events_that_frame_every_trial_are_not_classes(real_data):
    found, _ = trials_of(real_data / "labs/tau/run2.xdf", events=None)
    assert sorted(found.labels) == sorted("123" * 10)


def test_too_little_to_score_is_said_truly(real_data):
    with pytest.raises(ValueError, match="'769' has 7 of its 7, '770' has 3 of its 3"):
        trials_of(real_data / "formats/openvibe.csv", events=None)


def test_classes_that_share_a_cue_are_named():
    raw = simulate()
    notes = raw.annotations
    notes.append(notes.onset[notes.description == "left"], 4, "go")
    with pytest.raises(ValueError, match=r"'go' and 'left' share a cue.*right"):
        trials_of(raw, events=["left", "go"])
