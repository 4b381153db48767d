import edfio
import numpy as np
import pytest
from helpers import make_raw, noise
from writers import events_of, read_and_warnings

ONSETS, CODES = [0, 200, 400, 600, 994], [1, 3, 3, 1, 3]
EXPECTED = [(at, str(code)) for at, code in zip(ONSETS, CODES, strict=True)]


def pulses(width=6, codes=CODES):
    row = np.zeros(1000)
    for at, code in zip(ONSETS, codes, strict=True):
        row[at : at + width] = code
    return row


@pytest.fixture
def read(tmp_path):
    def read(events=None, **rows):
        data = [1e-5 * noise(1000), *rows.values()]
        raw = make_raw(
            data, ["C3", *rows], types=["eeg"] + ["stim"] * len(rows), first_samp=77
        )
        raw.save(tmp_path / "a_raw.fif", fmt="double", overwrite=True)
        return read_and_warnings(tmp_path / "a_raw.fif", events=events)

    return read


def stepped():
    row = pulses()
    row[[200, 400, 401, 406]] = 1, 2, 1, 2
    return row


@pytest.mark.parametrize(
    "row",
    [
        pulses(),
        pulses(1),
        stepped(),
        np.where(pulses() > 0, pulses(), -1),
        pulses() + 64 * (np.arange(1000) > 300),
        pulses() * (np.arange(1000) % 200 != 3),
        pulses() + 65280,
        stepped() + 8,
        pulses() - 32768,
        np.where(pulses() > 0, pulses(), 255),
        1e-6 * (pulses() + 0.01),
        pulses() + 2**20 + 2**16 * (np.arange(1000) > 300),
    ],
    ids=range(12),
)
def test_one_event_a_pulse_with_its_settled_code(read, row):
    raw, warned = read(Status=row)
    assert (events_of(raw), warned) == (EXPECTED, "")


def test_codes_that_stand_until_the_next_or_follow_at_once(read):
    raw, _ = read(TRIG=np.repeat([1, 2, 1, 3, 0], 200))
    assert events_of(raw) == [(0, "1"), (200, "2"), (400, "1"), (600, "3")]
    assert raw.annotations.duration.tolist() == [2, 2, 2, 2]
    raw, _ = read(TRIG=np.repeat([0, 4, 2, 0], [100, 5, 5, 890]))
    assert events_of(raw) == [(100, "4"), (105, "2")]


def test_the_channel_and_the_reading_that_hold_the_codes_asked_for(read):
    busy = np.tile(np.repeat([0, 1, 0, 2], [20, 5, 20, 5]), 20)
    assert events_of(read(["1", "3"], A=busy, B=pulses())[0]) == EXPECTED
    assert read([9, 11], B=pulses() + 8)[0].annotations.count() == {"9": 2, "11": 3}


def test_a_line_for_each_class(read):
    left, right = (1.0 * (pulses() == code) for code in (1, 3))
    assert events_of(read(["1", "3"], A=left, B=3 * right)[0]) == EXPECTED
    assert read(A=left, B=right)[0].annotations.count() == {"A/1": 2, "B/1": 3}


def test_a_table_column_follows_the_same_rules(tmp_path):
    table = np.column_stack([20 * noise(1000), stepped() + 128])
    np.savetxt(tmp_path / "a.txt", table, header="C3 trigger")
    assert events_of(read_and_warnings(tmp_path / "a.txt", sfreq=100)[0]) == EXPECTED


@pytest.mark.parametrize(("label", "step"), [("Status", 1), ("DIN1", 1), ("Marker", 2)])
def test_an_edf_that_stores_codes_inexactly_or_slowly(tmp_path, label, step):
    eeg = edfio.EdfSignal(2e4 * noise(1000), 100, label="C3", physical_dimension="nV")
    line = edfio.EdfSignal(
        pulses()[::step], 100 / step, label=label, physical_range=(-1000, 1000)
    )
    edfio.Edf([eeg, line]).write(tmp_path / "a.edf")
    raw, warned = read_and_warnings(tmp_path / "a.edf")
    assert (events_of(raw), warned) == (EXPECTED, "")
    np.testing.assert_allclose(raw.get_data("C3")[0], 2e-5 * noise(1000), atol=1e-8)


def test_noise_gives_no_events(read):
    raw, warned = read(TRIG=100 * noise(1000))
    assert len(raw.annotations) == 0
    assert "holds noise" in warned


def test_reading_twice_adds_nothing(read, tmp_path):
    read(TRIG=pulses())[0].save(tmp_path / "b_raw.fif")
    assert events_of(read_and_warnings(tmp_path / "b_raw.fif")[0]) == EXPECTED
