"""Files as programs and spreadsheets write them give what a clean one gives."""

import json
from itertools import product
from pathlib import Path
from unittest.mock import Mock

import mne
import numpy as np
import pandas as pd
import pytest
from helpers import make_raw, noise
from scipy.io import savemat
from writers import events_of, read_and_warnings, write_xdf

import mne_motorimagery as mi

CAP, N = ["C3", "Cz", "C4"], 4000
X = (20 * noise(N, 3)).round(3)
AT, HANDS = 200 + 450 * np.arange(8), ["left", "right", "right", "left"] * 2
CUES = [*zip(AT.tolist(), HANDS, strict=True)]
CODED = [(at, str(1 + (hand == "right"))) for at, hand in CUES]
TIMES = 500 + np.arange(N) / 100
EEG = {"name": "cap", "type": "EEG", "rate": 100, "stamps": TIMES, "values": X}
EEG |= {"labels": CAP, "unit": "microvolts"}
MARKS = {
    "name": "m",
    "type": "Markers",
    "rate": 0,
    "stamps": TIMES[AT],
    "values": HANDS,
}


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def xdf(*streams, **options):
    return read_and_warnings(write_xdf("a.xdf", *streams), **options)


def cues(raw):
    return [
        cue for cue in events_of(raw) if not cue[1].startswith(("BAD", "EDGE", "~"))
    ]


def assert_eeg(raw, x=X):
    np.testing.assert_allclose(1e6 * raw.get_data(CAP).T, x, atol=1e-6)


def column(values, idle):
    cells = np.full(N, idle, object)
    cells[AT] = values
    return cells


def frame(**more):
    return pd.DataFrame({"time": TIMES, **dict(zip(CAP, X.T, strict=True)), **more})


@pytest.mark.parametrize("pause", [20, 300])
def test_cues_during_an_outage_are_counted_and_left_out(pause):
    later = pause * (TIMES >= 520)
    times = np.sort(np.r_[(TIMES + later)[AT], 525, 530, 535])
    values = [*HANDS[:4], "x", "x", "x", *HANDS[4:]]
    streams = (
        EEG | {"stamps": TIMES + later},
        MARKS | {"stamps": times, "values": values},
    )
    raw, warned = xdf(*streams)
    assert [name for _, name in cues(raw)] == HANDS
    assert "3 event(s) of m lie outside the EEG, in a pause" in warned


@pytest.mark.parametrize(("back", "lost"), [(15, []), (4, [3, 4])])
def test_a_clock_that_steps_back(back, lost):
    times = TIMES - back * (TIMES >= 518)
    raw, _ = xdf(EEG | {"stamps": times}, MARKS | {"stamps": times[AT]})
    assert cues(raw) == [cue for k, cue in enumerate(CUES) if k not in lost]


def test_cues_on_another_clock_are_named_as_the_cause():
    write_xdf("a.xdf", EEG, MARKS | {"stamps": TIMES[AT] + 7000})
    for call in (mi.evaluate, mi.train_decoder):
        with pytest.raises(ValueError, match=r"outside the EEG, by up to 6,993\.5 s"):
            call(["a.xdf"])


def test_markers_as_programs_write_them():
    codes = [[int(code)] for _, code in CODED]
    assert cues(xdf(EEG, MARKS | {"rate": 100, "values": codes})[0]) == CODED
    numbered = [[k, *code] for k, code in enumerate(codes)]
    assert cues(xdf(EEG, MARKS | {"values": numbered})[0]) == CODED
    texts = [
        json.dumps({"type": "cue", "trial": k, "data": {"hand": hand, "run": k // 4}})
        for k, hand in enumerate(HANDS)
    ]
    assert cues(xdf(EEG, MARKS | {"values": texts})[0])[0] == (200, "left/0")
    assert cues(xdf(EEG, MARKS | {"values": texts}, events=HANDS)[0]) == CUES
    state = np.zeros(N, int)
    for at, code in CODED:
        state[at : at + 300] = code
    raw, _ = xdf(EEG, MARKS | {"stamps": TIMES[::10], "values": state[::10, None]})
    assert cues(raw) == CODED
    np.testing.assert_allclose(raw.annotations.duration, 3)


def test_which_stream_and_in_what_unit():
    described = {"unit": "microvolts</unit><type>signal</type><unit>", "type": "signal"}
    assert_eeg(xdf(EEG | described)[0])
    scaled = "microvolts</unit><scaling_factor>0.5</scaling_factor><unit>"
    assert_eeg(xdf(EEG | {"unit": scaled, "values": 2 * X})[0])
    with pytest.raises(ValueError, match=r"no EEG samples.*stream_name"):
        xdf(EEG | {"type": "Accelerometer"})
    with pytest.raises(ValueError, match=r"\['cap-0', 'cap-1'\]"):
        xdf(EEG, EEG | {"values": -X})
    assert_eeg(xdf(EEG, EEG | {"values": -X}, stream_name="cap-1")[0], -X)
    first = EEG | {"stamps": TIMES[:2000], "values": X[:2000]}
    again = {"stamps": TIMES[2000:], "values": 1e-3 * X[2000:, ::-1], "unit": "mV"}
    assert_eeg(xdf(first, EEG | again | {"labels": CAP[::-1]})[0])
    with pytest.raises(ValueError, match="2 of its streams"):
        xdf(first, EEG | again | {"labels": ["O1", "O2", "Pz"]})


@pytest.mark.parametrize(
    ("board", "saver"),
    [
        *product(["cyton", "unicorn", "no counter"], ["numpy", "pandas with index"]),
        ("flat", "pandas"),
        ("cyton", "R"),
    ],
)
def test_a_boards_array_with_no_names(board, saver):
    counter, x = np.arange(N) % 256 * (board != "no counter"), X.copy()
    x[:, 1] *= board != "flat"
    ends = np.zeros((N, 2)), 1.7e9 + TIMES, column([int(c) for _, c in CODED], 0)
    starts = (x, counter) if board == "unicorn" else (counter, x)
    kept = np.r_[:1000, 1005:N]
    table = pd.DataFrame(np.column_stack([*starts, *ends])[kept].astype(float))
    if saver == "R":
        table.columns = [f"V{k + 1}" for k in table]
    table.to_csv("a.csv", header=saver != "numpy", index="index" in saver, sep="\t")
    raw, _ = read_and_warnings("a.csv", channels=CAP)
    assert (raw.ch_names, raw.info["sfreq"], cues(raw)) == (CAP, 100, CODED)
    np.testing.assert_allclose(1e6 * raw.get_data().T[kept], x[kept], atol=1e-6)
    assert (1000, "~filled") in events_of(raw)


@pytest.mark.parametrize(
    ("written", "name", "end", "n_readings"),
    [
        ("{}", "{}", "\n", 1),
        ("{}.000e+00", "{}", "\n", 1),
        ("00{}", "00{}", "\n", 2),
        ("{}", "{}", "", 2),
    ],
)
def test_a_table_with_no_names_is_read_again_only_for_a_markers_text(
    written, name, end, n_readings, monkeypatch
):
    codes = np.full(N, "", object)
    for at, code in CODED:
        codes[at : at + 300] = written.format(code)
    text = frame(codes=codes).to_csv(header=False, index=False, lineterminator="\n")
    Path("a.csv").write_text(text.rstrip() + end)
    monkeypatch.setattr(pd, "read_csv", parse := Mock(wraps=pd.read_csv))
    raw, _ = read_and_warnings("a.csv", channels=CAP)
    assert_eeg(raw)
    assert cues(raw) == [(at, name.format(code)) for at, code in CODED]
    assert parse.call_count == n_readings


@pytest.mark.parametrize(
    "clock", [TIMES + 0.004 * noise(N), np.arange(N) * 10, 1.7e9 + TIMES.round()]
)
def test_a_clock_with_no_name_is_no_electrode(clock):
    np.savetxt("a.csv", np.c_[clock, X], "%.4f", ",")
    assert_eeg(read_and_warnings("a.csv", channels=CAP, sfreq=100)[0])


@pytest.mark.parametrize(
    ("text", "rate"),
    [
        ("Sampling rate: 1,000 Hz", 1000),
        ("# Sample Rate = 1 000", 1000),
        ("Abtastung, sampling frequency: 1.000 Hz", 1000),
        ("fs=2.5e2", 250),
        ("srate: 0,5 kHz", 500),
        ("Sampled at 250.0 Hz", 250),
        ("Sample rate (Hz),250,10", 250),
        ("Accelerometer sample rate: 25 Hz\nEEG sample rate: 250 Hz", 250),
        ("Sampling started: 14:32:05\nScreen refresh rate: 60 Hz\nSamples: 400", None),
        ("Time: 14\nBaud rate: 9600\nHeart rate = 70", None),
        ("Sampling rate: 500 Hz, downsampled to 250 Hz", None),
        ("Sampling rate: 250\nSampling rate: 500", None),
    ],
)
def test_the_rate_above_the_header(text, rate):
    with open("a.csv", "w") as file:
        file.write(f"{text}\n{frame().drop(columns='time').to_csv(index=False)}")
    if rate:
        assert mi.read_recording("a.csv").info["sfreq"] == rate
    else:
        with pytest.raises(ValueError, match="sfreq option"):
            mi.read_recording("a.csv")


@pytest.mark.parametrize("name", ["1,2", "#1 left", "% done", "TRUE"])
def test_any_text_is_a_marker_and_nothing_is_not(name):
    marks = np.resize(np.array(["None", "NA", "null", "-", "NaN", "<NA>"], object), N)
    marks[AT] = [name, "FALSE"] * 4
    marks[0] = name
    table = frame()
    table.insert(0, "marker", marks)
    table.to_csv("a.csv", index=False)
    raw = mi.read_recording("a.csv")
    assert_eeg(raw)
    assert cues(raw) == [(0, name), *zip(AT, [name, "FALSE"] * 4, strict=True)]


def test_the_column_of_the_cues():
    codes = [int(code) for _, code in CODED]
    counted = {"event": column(range(1, 9), 0), "marker": column(codes, 0)}
    frame(**counted).to_csv("a.csv", index=False)
    raw = mi.read_recording("a.csv", events=["1", "2"])
    assert [cue for cue in cues(raw) if "/" not in cue[1]] == CODED
    rows = [*1e-6 * X.T, *counted.values()]
    kinds = ["eeg"] * 3 + ["stim"] * 2
    make_raw(np.array(rows, float), [*CAP, "STI1", "STI2"], types=kinds).save(
        "a_raw.fif"
    )
    assert cues(mi.read_recording("a_raw.fif", events=["1", "2"])) == CODED
    frame(hand=column(HANDS, "")).to_csv("a.csv", index=False)
    assert cues(mi.read_recording("a.csv", events=HANDS)) == CUES
    empty = dict.fromkeys(["Event Id", "Event Date", "Event Duration"], "")
    frame(**empty).to_csv("a.csv", index=False)
    assert not cues(mi.read_recording("a.csv"))


@pytest.mark.parametrize("without", ["time", "epoch"])
def test_stacked_trials_are_refused_as_such(epochs, without):
    epochs.to_data_frame().drop(columns=without).to_csv("a.csv", index=False)
    with pytest.raises(ValueError, match="8 trials of 385 samples, one under"):
        mi.read_recording("a.csv", sfreq=128)


@pytest.mark.parametrize("spare", ["Right AUX", "Other"])
def test_a_spare_input_that_is_named_gets_the_eegs_unit(spare):
    frame().rename(columns={"Cz": spare}).to_csv("a.csv", index=False)
    assert_eeg(mi.read_recording("a.csv", channels={spare: "Cz"}))
    raw = make_raw(X.T * [[1e-6], [1], [1e-6]], ["C3", spare, "C4"])
    raw.set_channel_types({spare: "misc"}, on_unit_change="ignore")
    raw.save("a_raw.fif", fmt="double")
    assert_eeg(mi.read_recording("a_raw.fif", channels={spare: "Cz"}))


EVENTS = "onset\tduration\ttrial_type\n" + "".join(
    f"{a / 100}\t2\t{h}\n" for a, h in CUES
)
CHANNELS = (
    "name\ttype\tunits\tstatus\nC3\tEEG\tV\tgood\nCz\tEEG\tV\tbad\nC4\tEEG\tV\tgood\n"
)


def bids(folder, events, channels):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "sub-01_task-a_events.tsv").write_bytes(events)
    (folder / "sub-01_task-a_channels.tsv").write_bytes(channels)
    make_raw(1e-6 * X.T, CAP).export(path := folder / "sub-01_task-a_eeg.vhdr")
    path.with_suffix(".json").write_text('{"PowerLineFrequency": 50}')
    return path


@pytest.mark.filterwarnings("ignore:Encountered data in")
@pytest.mark.parametrize("folder", ["copy", "sub-01/eeg"])
@pytest.mark.parametrize(
    "spoil",
    [
        str.encode,
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.replace(".", ",").replace("\t", ";").encode(),
        lambda text: (
            text[: text.index("\n")].title() + text[text.index("\n") :]
        ).encode(),
        lambda text: text.replace("trial_type", "hand").encode(),
    ],
)
def test_bids_tables_from_a_spreadsheet(tmp_path, folder, spoil):
    raw, _ = read_and_warnings(bids(tmp_path / folder, spoil(EVENTS), spoil(CHANNELS)))
    assert (cues(raw), raw.info["bads"]) == (CUES, ["Cz"])


@pytest.mark.filterwarnings("ignore:Encountered data in")
@pytest.mark.parametrize("folder", ["copy", "sub-01/eeg"])
def test_faulty_bids_events_are_named(tmp_path, folder):
    in_milliseconds = EVENTS.replace(".0\t", "000\t").replace(".5\t", "500\t")
    for k, (events, cause) in enumerate(
        [
            (EVENTS.replace("onset", "start"), "no column 'onset'"),
            (in_milliseconds, "milli"),
        ]
    ):
        path = bids(tmp_path / str(k) / folder, events.encode(), CHANNELS.encode())
        with pytest.raises(ValueError, match=cause):
            mi.evaluate([path])


def test_arrays_get_a_recipe_and_a_wrong_ending_does_no_harm(tmp_path):
    savemat("a.mat", {"X": 1e-6 * X.T})
    with pytest.raises(ValueError, match="loadmat") as error:
        mi.read_recording("a.mat")
    import scipy

    exec(
        str(error.value).partition("rate: ")[2],
        {"mne": mne, "scipy": scipy, "path": "a.mat"},
    )
    raw = mi.read_recording("mine_raw.fif")
    raw.export("a.edf")
    frame().to_csv("a.dat", index=False)
    for old, new in ("a.edf", "a.rec"), ("mine_raw.fif", "b"), ("a.dat", "a.log"):
        found, _ = read_and_warnings((tmp_path / old).rename(tmp_path / new))
        np.testing.assert_allclose(1e6 * found.get_data().T[:N], X, atol=0.01)


def test_a_recording_that_lost_a_quarter_is_not_good():
    frame()[np.arange(N) % 400 < 300].to_csv("a.csv", index=False)
    raw, _ = read_and_warnings("a.csv")
    assert {*mi.check_quality(raw)["verdict"]} == {"gaps"}
    assert not raw.info["bads"]
