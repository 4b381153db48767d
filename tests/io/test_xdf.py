import numpy as np
import pytest
from helpers import noise
from writers import events_of, read_and_warnings, write_xdf

VALUES = 20 * noise(3000, 3)
STAMPS = 500 + np.arange(3000) / 100
EEG = {"name": "cap", "type": "EEG", "rate": 100, "stamps": STAMPS, "values": VALUES}
NAMED = EEG | {"labels": ["C3", "Cz", "C4"], "unit": "microvolts"}


def markers(name, times, values):
    return {
        "name": name,
        "type": "Markers",
        "rate": 0,
        "stamps": times,
        "values": values,
    }


@pytest.fixture
def read(tmp_path):
    return lambda *streams, **options: read_and_warnings(
        write_xdf(tmp_path / "a.xdf", *streams), **options
    )


def test_lost_samples_are_a_bad_span_and_markers_stay_on_their_samples(read):
    kept = np.r_[0:1000, 1250:3000]
    raw, warned = read(
        markers("cues", [505, 520], ["2.000000000000000", "left hand"]),
        NAMED | {"stamps": STAMPS[kept], "values": VALUES[kept]},
        markers("codes", [525, 590], [[7.0], [8.0]]),
    )
    np.testing.assert_allclose(1e6 * raw.get_data().T[kept], VALUES[kept])
    expected = [(500, "2"), (1000, "BAD_ACQ_SKIP"), (2000, "left hand"), (2500, "7")]
    assert events_of(raw) == expected
    assert raw.annotations.duration[1] == pytest.approx(2.5)
    assert "250 samples" in warned
    assert "1 event(s) of codes lie outside" in warned


def test_a_long_pause_is_a_join(read):
    paused = NAMED | {"stamps": STAMPS + 3600 * (STAMPS >= 510)}
    raw, _ = read(paused, markers("cues", [4120], ["a"]))
    assert raw.n_times == 3000
    assert events_of(raw) == [
        (1000, "BAD boundary"),
        (1000, "EDGE boundary"),
        (2000, "a"),
    ]


def test_two_sources_of_the_same_codes_are_kept_apart(read):
    streams = (
        markers("keys", [501, 502, 503], ["1"] * 3),
        markers("cues", [504, 505], ["1", "2"]),
    )
    raw, _ = read(NAMED, *streams)
    assert raw.annotations.count() == {"1": 1, "2": 1, "keys/1": 3}


def test_what_the_file_leaves_out_or_gets_wrong(read):
    assert "channels option" in read(EEG)[1]
    raw, warned = read(EEG, channels=["c3", "C4"])
    assert (raw.ch_names, warned) == (["C3", "C4"], "")
    np.testing.assert_allclose(1e6 * raw.get_data().T, VALUES[:, :2])
    assert "describes 2 channels and holds 3" in read(EEG | {"labels": ["C3", "C4"]})[1]
    raw, warned = read(NAMED | {"unit": "volts"})
    np.testing.assert_allclose(1e6 * raw.get_data().T, VALUES)
    assert "a million times too large" in warned
    raw, warned = read(NAMED | {"rate": 125})
    assert (raw.info["sfreq"], raw.n_times) == (100, 3000)
    assert "header says 125 Hz" in warned
    with pytest.raises(ValueError, match=r"rate of 0. Give the sfreq option"):
        read(NAMED | {"rate": 0})
    assert read(NAMED | {"rate": 0}, sfreq=100)[0].n_times == 3000
    with pytest.raises(ValueError, match="1000000 channels"):
        read(NAMED | {"count": 10**6})


def test_a_source_that_starts_again_is_one_stream(read):
    parts = [
        NAMED | {"stamps": STAMPS[k], "values": VALUES[k]}
        for k in (slice(1000), slice(1100, None))
    ]
    raw, _ = read(*parts, markers("cues", [505], ["a"]), markers("cues", [520], ["a"]))
    assert events_of(raw) == [(500, "a"), (1000, "BAD_ACQ_SKIP"), (2000, "a")]


def test_two_amplifiers_need_a_choice(read):
    other = NAMED | {"name": "other", "values": 2 * VALUES}
    with pytest.raises(ValueError, match=r"\['cap', 'other'\] with the stream_name"):
        read(NAMED, other)
    raw, _ = read(NAMED, other, stream_name="other")
    np.testing.assert_allclose(1e6 * raw.get_data().T, 2 * VALUES)


def test_a_file_cut_short_gives_what_it_holds(tmp_path):
    path = write_xdf(tmp_path / "a.xdf", NAMED)
    path.write_bytes(path.read_bytes()[:-5000])
    raw, warned = read_and_warnings(path)
    np.testing.assert_allclose(1e6 * raw.get_data().T, VALUES[:2500])
    assert "truncated" in warned


def test_real_files(real_data):
    raw, warned = read_and_warnings(real_data / "formats/gusbamp.xdf")
    assert (raw.get_data("eeg").shape, raw.info["sfreq"], warned) == (
        (16, 34320),
        256,
        "",
    )
    assert raw.annotations.count()["switch,3,2,2"] == 20
    assert raw.get_data("F3").mean() == pytest.approx(-6437.8e-6, rel=1e-3)
    # The second run came in bursts but whole, and the first lost a quarter.
    for run, seconds, lost in ((1, 259.5, 0.25), (2, 252.4, 0)):
        raw, _ = read_and_warnings(real_data / f"labs/tau/run{run}.xdf")
        assert raw.times[-1] == pytest.approx(seconds, abs=1)
        assert raw.annotations.duration.sum() / seconds == pytest.approx(lost, abs=0.01)
        assert [raw.annotations.count()[code] for code in "123"] == [10, 10, 10]
        assert len(raw.info["bads"]) == 5
