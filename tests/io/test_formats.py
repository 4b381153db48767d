"""The formats that MNE reads, and what it leaves undone."""

import re

import mne
import mne_bids
import numpy as np
import pytest
from helpers import assert_close, noise, with_data
from writers import events_of, read_and_warnings, write_edf, write_gdf

import mne_motorimagery as mi

NAMES, MICROVOLTS = ["C3", "C4"], 20 * noise(2, 3000)


def join_at(sample):
    return [(sample, "BAD boundary"), (sample, "EDGE boundary")]


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def plain(raw):
    return (
        raw.pick(["C3", "Cz", "C4"])
        .set_annotations(None)
        .crop(0, 30, include_tmax=False)
    )


def test_cues_follow_their_samples_across_a_pause_in_an_edf():
    begins = [*range(10), *range(13, 33)]
    notes = [(5, "a"), (11, "in the pause"), (15.5, "b"), (32, "c")]
    raw, warned = read_and_warnings(
        write_edf("a.edf", MICROVOLTS, NAMES, 100, notes, begins)
    )
    assert events_of(raw) == [(500, "a"), *join_at(1000), (1250, "b"), (2900, "c")]
    assert "pauses 1 time" in warned
    assert "1 event(s)" in warned


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1"])
@pytest.mark.parametrize("text", ["gauche é", "two\nlinés"])
def test_any_annotation_in_an_edf(encoding, text):
    path = write_edf("a.edf", MICROVOLTS, NAMES, 100, [(5, text)], encoding=encoding)
    assert events_of(mi.read_recording(path)) == [(500, text)]


@pytest.mark.parametrize(
    ("at", "value", "cause"),
    [
        (236, "0", None),
        (236, "-1", None),
        (236, "12", None),
        (236, "99999999", "truncated: it holds 30 of the 99999999"),
        (244, "0", "rate of 0"),
        (244, "soon", "header is damaged"),
        (252, "9999", "9999 channels"),
    ],
)
def test_edf_headers(tmp_path, at, value, cause):
    path = write_edf(tmp_path / "a.edf", MICROVOLTS, NAMES, 100)
    content, field = path.read_bytes(), value.encode().ljust(4 if at == 252 else 8)
    path.write_bytes(content[:at] + field + content[at + len(field) :])
    if cause:
        with pytest.raises(ValueError, match=cause):
            mi.read_recording(path)
    else:
        with pytest.warns(RuntimeWarning, match="All 30 in the file were read"):
            assert mi.read_recording(path).n_times == 3000


def test_graz_trials_in_a_gdf():
    events = [(0, 32766, 0), (100, 768, 700), (300, 769, 125), (1000, 768, 700)]
    events += [(1000, 1023, 0), (1200, 770, 125), (2000, 32766, 0)]
    raw = mi.read_recording(write_gdf("a.gdf", MICROVOLTS, NAMES, 100, events))
    found = {n["description"]: (n["onset"], n["duration"]) for n in raw.annotations}
    assert (found["769"], found["770"]) == ((3, 5), (12, 5))
    assert (found["BAD_rejected"], found["EDGE boundary"]) == ((10, 7), (20, 0))
    assert "32766" not in found


@pytest.mark.parametrize("sample", [2500.5, 2501.5])
def test_an_eeglab_join_lies_between_two_samples(plain, sample):
    plain.annotations.append(sample / 128, 3, "boundary")
    score = mi.ImageryDetector().decision_function(plain)
    assert score[int(sample)] != 0 == score[int(sample) + 1]
    plain.export("a.set")
    assert events_of(read_and_warnings("a.set")[0]) == join_at(int(sample) + 1)


def test_brainvision(plain, tmp_path):
    plain.export("a.vhdr", verbose="error")
    markers, header = tmp_path / "a.vmrk", tmp_path / "a.vhdr"
    lines = markers.read_text() + "Mk1=New Segment,,1,1,0\nMk2=New Segment,,1001,1,0\n"
    markers.write_text(lines + f"Mk3=Stimulus,S  1,{plain.n_times + 2},1,0\n")
    assert events_of(read_and_warnings(header)[0]) == join_at(1000)
    markers.write_text(lines + f"Mk3=Stimulus,S  1,{2 * plain.n_times},1,0\n")
    with pytest.raises(ValueError, match=r"truncated: its markers go on 30.0 s"):
        mi.read_recording(header)
    text = header.read_text()
    for key, value, cause in (
        ("NumberOfChannels", 10**6, "1000000 channels"),
        ("SamplingInterval", 0, "rate of 0"),
    ):
        header.write_text(re.sub(f"{key}=.*", f"{key}={value}", text))
        with pytest.raises(ValueError, match=cause):
            mi.read_recording(header)


@pytest.mark.parametrize("name", ["a-epo.fif", "a.fif", "a.set"])
def test_files_of_trials(epochs, name):
    epochs = mne.EpochsArray(
        epochs.get_data(), epochs.info, epochs.events, -1, epochs.event_id
    )
    (epochs.export if name.endswith("set") else epochs.save)(name, verbose="error")
    found, _ = read_and_warnings(name)
    assert_close(found["left"], epochs["left"], 1e-6)


@pytest.mark.parametrize("name", ["a.xyz", "a.edf", "a.fif", "a.xdf", "a.csv", "a.set"])
def test_what_is_no_recording_is_not_called_truncated(name, tmp_path):
    (tmp_path / name).write_bytes(b"\x89PNG" + np.random.default_rng(0).bytes(5000))
    with pytest.raises(ValueError, match=f"{name}: ") as caught:
        mi.read_recording(name)
    assert not re.search("truncated|\n", str(caught.value))


@pytest.mark.parametrize("in_dataset", [True, False])
def test_bids(raw, tmp_path, in_dataset):
    raw.pick(["C3", "Cz", "C4", "O1"]).set_channel_types({"O1": "emg"})
    raw.info["bads"] = ["Cz"]
    where = mne_bids.BIDSPath("01", task="mi", datatype="eeg", root=tmp_path / "bids")
    options = {"format": "BrainVision", "allow_preload": True, "verbose": "error"}
    path = mne_bids.write_raw_bids(raw, where, **options).fpath
    if not in_dataset:
        path = path.parent.rename(tmp_path / "copied") / path.name
    found, _ = read_and_warnings(path)
    assert (found.info["bads"], found.get_channel_types()[3]) == (["Cz"], "emg")
    assert events_of(found) == events_of(raw)


@pytest.mark.parametrize(("factor", "word"), [(1e6, "large"), (1e-6, "small")])
def test_amplitudes_a_million_times_off(plain, factor, word):
    with_data(plain, factor * plain.get_data()).save("a_raw.fif")
    with pytest.warns(RuntimeWarning, match=f"a million times too {word}"):
        assert_close(mi.read_recording("a_raw.fif"), plain, 1e-6)
    with pytest.warns(RuntimeWarning, match="Check the unit"):
        assert_close(
            mi.read_recording("a_raw.fif", unit="V"), factor * plain.get_data(), 1e-6
        )


def test_options(plain):
    plain.save("a_raw.fif")
    assert_close(mi.read_recording("a_raw.fif", unit="µV", sfreq=128), plain, 1e-6)
    swapped = mi.read_recording("a_raw.fif", channels={"C3": "C4", "C4": "C3"})
    assert swapped.ch_names == ["C4", "Cz", "C3"]
    assert swapped.info["chs"][0]["loc"][0] > 0
    with pytest.warns(RuntimeWarning, match="does not pick.*Cz as C4"):
        mi.read_recording("a_raw.fif", channels=["C3", "C4"])
    for options, cause in (
        ({"sfreq": 250}, "header says 128 Hz"),
        ({"unit": "feet"}, "not known"),
        ({"channels": "C3"}, "Give a list"),
        ({"channels": {"X": "C3"}}, r"names \['X'\]"),
        ({"channels": {"Cz": "C3"}}, "two channels"),
    ):
        with pytest.raises(ValueError, match=cause):
            mi.read_recording("a_raw.fif", **options)
