import json
import os
import re
import signal
import subprocess
import sys
from functools import cache
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest

import mne_motorimagery as mi
from mne_motorimagery.app._cli import main

pytestmark = pytest.mark.filterwarnings("default")


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def empty_report(monkeypatch):
    """Drawing takes most of analyze's time, and few tests look at the result."""
    monkeypatch.setattr(mi.Study, "report", lambda _: mne.Report())


@cache
def _simulate(seed, n_trials):
    raw = mi.simulate_recording(
        random_state=seed, n_trials=n_trials, sfreq=128, effect=0.8
    )
    return raw.pick(["Fp1", "C3", "Cz", "C4", "VEOG"])


def simulate(seed=0, n_trials=16):
    return _simulate(seed, n_trials).copy()


def save(raw, name="a_raw.fif"):
    if name.endswith("edf"):
        raw.export(name, verbose="error")
    else:
        raw.save(name, fmt="double")
    return name


def fails(capsys, *arguments):
    assert main(arguments) == 1
    captured = capsys.readouterr()
    lines = captured.err.splitlines()
    assert (len(lines), captured.out) == (1, "")
    return lines[0]


def help_of(capsys, command):
    with pytest.raises(SystemExit) as stop:
        main([command, "--help"])
    assert stop.value.code == 0
    return " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize(
    "command", ["analyze", "features", "demo", "train", "detect", "stream"]
)
def test_the_help_and_the_manual_agree(capsys, monkeypatch, command):
    monkeypatch.setenv("COLUMNS", "1000")
    page = (Path(__file__).parents[2] / "docs" / "command_line.rst").read_text()
    opening, *parts = re.split(r"\n(\w+)\n-+\n", page)
    section = parts[parts.index(command) + 1]
    text, opening = help_of(capsys, command), " ".join(opening.split())
    listed = {*re.findall(r"--[a-z][a-z-]+", section)}
    offered = {*re.findall(r"--[a-z][a-z-]+", text)}
    assert listed <= offered
    assert all(f"``{flag}``" in opening for flag in offered - listed)
    assert re.search(r"The exit status .*? with 0\.", text)[0] in opening
    if command in ("analyze", "train"):
        assert re.search(r"By default every .*? warning\.", text)[0] in opening


def test_a_false_alarm_rate_with_no_rest_to_count_in_gives_a_warning(capsys):
    assert main(["detect", save(simulate(0, 2)), "--false-alarms", "0.5"]) == 0
    assert "does nothing without --rest" in capsys.readouterr().err


def test_scoring_cues_with_durations_gives_no_warning_of_task_duration(capsys):
    assert main(["detect", save(simulate(0, 2)), "--events", "left", "right"]) == 0
    assert "task_duration" not in capsys.readouterr().err


def test_a_missing_data_file_is_named(capsys):
    simulate(0, 2).export("a.vhdr", verbose="error")
    Path("a.eeg").unlink()
    assert "needs a.eeg, which is missing" in fails(capsys, "detect", "a.vhdr")


def test_a_timeout_in_a_replay_gives_a_warning(capsys):
    assert main(["stream", "--replay", save(simulate(0, 2)), "--timeout", "9"]) == 0
    assert "--timeout does nothing" in capsys.readouterr().err


def test_the_exit_statuses(capsys, monkeypatch):
    with pytest.raises(SystemExit) as stop:
        main(["analyze", "--no-such-flag"])
    assert stop.value.code == 2

    def interrupted(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(mi, "evaluate", interrupted)
    assert main(["demo"]) == 130
    assert not os.listdir()


@pytest.mark.slow
def test_the_demo_through_python_m(tmp_path):
    command = [sys.executable, "-m", "mne_motorimagery", "demo", "--json", "s.json"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert done.stdout.startswith("Simulated data. 60 trials")
    assert "[12/12]" in done.stderr
    scores = json.loads((tmp_path / "s.json").read_text())["scores"]
    best = max(score["roc_auc"] for score in scores.values())
    assert 0.7 < best < 0.97
    page = (tmp_path / "report.html").read_text()
    assert "Not drawn" not in page
    assert "There is a clear mu rhythm" in page
    assert not re.search(r'<(script|img|link)[^>]* (src|href)="(?!data:)', page)


@pytest.mark.slow
def test_real_runs(real_data, tmp_path):
    files = [
        str(next(real_data.glob(f"MNE*/**/S001R{run:02}.edf"))) for run in (4, 8, 12)
    ]
    assert (
        main(["analyze", *files, "--events", "T1=left", "T2=right", "--json", "s.json"])
        == 0
    )
    result = json.loads((tmp_path / "s.json").read_text())
    assert (result["classes"], result["folds"]) == (
        {"left": 23, "right": 22},
        "whole files",
    )
    assert len(result["scores"]) == 12
    assert result["scores"]["MotorImageryClassifier"]["p_value"] < 0.01
    assert len(result["detection"]) == 6


@pytest.mark.slow
def test_three_classes_two_rates_and_names_that_stay_text(tmp_path, capsys):
    tag = "<b id=x>$\\no$\x1b[2J"
    first, second = simulate(0, 8), simulate(1, 8).resample(200).drop_channels("Fp1")
    for raw in (first, second):
        raw.annotations.rename({"left": tag})
        raw.rename_channels({"Cz": "<i id=y>"})
    files = save(first, "<u id=z>_raw.fif"), save(second)
    methods = "--methods", "power", "classifier", "pretrained", "--n-jobs=1"
    assert main(["analyze", *files, *methods, "--json", "s.json"]) == 0
    captured = capsys.readouterr()
    assert "\x1b" not in captured.out + captured.err
    result = json.loads((tmp_path / "s.json").read_text())
    assert result["classes"].keys() == {tag, "right", "rest"}
    assert result["chance"]["balanced_accuracy"] == pytest.approx(1 / 3)
    page = (tmp_path / "report.html").read_text()
    assert not re.search("<[biu] id=", page)
    for text in (
        "&lt;b id=x&gt;",
        "resampled to 128 Hz",
        "Left out Fp1",
        "Gram-Schmidt",
    ):
        assert text in page
    assert "Not drawn" not in page


@pytest.mark.slow
def test_a_cohort_with_chosen_methods_and_a_csv(tmp_path, capsys):
    for k, name in enumerate(["=2+2", "<i id=x>", "empty"]):
        (tmp_path / "all" / name).mkdir(parents=True)
        if name != "empty":
            save(simulate(k), f"all/{name}/a_raw.fif")
    options = "--events left right --methods power csp --csv s.csv --json s.json"
    assert main(["analyze", "all", "--n-jobs=1", *options.split()]) == 0
    captured = capsys.readouterr()
    assert "2 people, 32 trials" in captured.out
    assert "empty was left out" in captured.err
    table = pd.read_csv("s.csv")
    # A spreadsheet would take the first name for a formula.
    assert {*table["subject"]} == {"'=2+2", "<i id=x>"}
    result = json.loads((tmp_path / "s.json").read_text())
    assert result["scores"]["band power"]["roc_auc"] == pytest.approx(
        table.query("method == 'band power'")["roc_auc"].mean()
    )
    page = (tmp_path / "report.html").read_text()
    assert not re.search("<i id=|Not drawn|>\\s*custom-html", page)
    hint = fails(capsys, "analyze", "all", "--methods", "magic", "--overwrite")
    (names,) = re.findall(r"no method 'magic'. Choose from (.*)\.", hint)
    assert f"some of: {names} (default" in help_of(capsys, "analyze")


@pytest.mark.parametrize("name", ["a.edf", "a_raw.fif"])
@pytest.mark.parametrize("share", [0, 0.002, 0.6])
def test_a_truncated_file(name, share, tmp_path, capsys):
    path = tmp_path / save(simulate(), name)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    assert re.search(f"{name}: .*truncated", fails(capsys, "analyze", name))
    assert [p.name for p in tmp_path.iterdir()] == [name]


def test_other_unusable_requests(capsys):
    name = save(simulate())
    assert "gone.edf: no such file" in fails(capsys, "analyze", "gone.edf")
    assert "no events" in fails(
        capsys, "analyze", save(simulate().set_annotations(None), "b_raw.fif")
    )
    assert "'left' (8)" in fails(capsys, "analyze", name, "--events", "T1", "T2")
    assert "two classes" in fails(
        capsys, "analyze", name, "--events", "left=x", "right=x"
    )
    noisy = mne.Annotations(range(100), 0, [str(k % 20) for k in range(100)])
    many = save(simulate().set_annotations(noisy), "c_raw.fif")
    assert "20 kinds of event" in fails(capsys, "analyze", many)
    assert "repeats" in fails(capsys, "analyze", name, name)
    assert "--tmax" in fails(capsys, "analyze", name, "--tmin", "4")
    assert "also an input" in fails(
        capsys, "analyze", name, "--json", name, "--overwrite"
    )
    assert "existing folder" in fails(capsys, "demo", "--out", "no/report.html")
    assert "either" in fails(capsys, "stream")


def test_bad_arguments_are_refused_before_any_slow_import():
    lines = [
        "analyze gone.edf",
        "analyze . --events =x",
        "analyze . --tmin 9",
        "detect gone.edf",
        "stream --replay gone.edf",
        "stream",
    ]
    code = (
        "import sys; from mne_motorimagery.app._cli import main\n"
        f"print({{main(line.split()) for line in {lines}}})\n"
        "print({'sklearn', 'pandas', 'matplotlib'} & {*sys.modules})"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.stdout, done.stderr.count("\n")) == ("{1}\nset()\n", len(lines))


def test_any_name_works_and_a_printed_one_can_be_typed_back(
    tmp_path, capsys, empty_report
):
    raw = simulate()
    raw.annotations.rename({"left": "two\nlines", "right": "Stimulus/S  2"})
    name = os.fsdecode(b"caf\xe9_raw.fif")
    os.rename(save(raw), name)
    hint = fails(capsys, "analyze", name, "--events", "a", "b")
    printed = re.findall(r"'([^']*)' \(8\)", hint)
    events = [
        f"{text}={c}" for text, c in zip(printed, ("bad hand", "edge"), strict=True)
    ]
    options = "--methods", "csp", "--json", "s.json"
    assert main(["analyze", name, "--events", *events, *options]) == 0
    result = json.loads((tmp_path / "s.json").read_text())
    assert result["classes"] == {"bad hand": 8, "edge": 8}
    assert result["files"] == ["caf\\xe9_raw.fif"]
    assert result["detection"][0]["n_tasks"] == 16


def test_the_flags_supply_what_a_table_leaves_out(capsys):
    raw = simulate()
    np.savetxt("a.csv", 1e3 * raw.get_data("eeg").T, delimiter=",", header="a,b,c,d")
    assert "sfreq" in fails(capsys, "detect", "a.csv")
    assert "unit" in fails(capsys, "detect", "a.csv", "--sfreq", "128")
    flags = "--sfreq 128 --unit mV --channels Fp1 C3,Cz C4".split()  # noqa: SIM905
    assert main(["detect", "a.csv", *flags]) == 0
    expected = mi.ImageryDetector().detect(raw).onset
    np.testing.assert_allclose(mne.read_annotations("a-annot.fif").onset, expected)


def test_a_report_is_neither_overwritten_unasked_nor_half_written(
    tmp_path, capsys, monkeypatch, empty_report
):
    name, report = save(simulate()), tmp_path / "report.html"
    report.write_text("precious")
    assert "--overwrite" in fails(capsys, "analyze", name)

    def disk_full(self, path, **_):
        path.write_text("half")
        raise OSError("No space left on device")

    monkeypatch.setattr(mne.Report, "save", disk_full)
    assert main(["analyze", name, "--methods", "csp", "--overwrite"]) == 1
    assert "No space left" in capsys.readouterr().err
    assert report.read_text() == "precious"
    assert {p.name for p in tmp_path.iterdir()} == {name, "report.html"}


@pytest.mark.parametrize("out", ["a_raw-annot.fif", "e.txt"])
@pytest.mark.parametrize("date", [None, 1e9])
def test_detect_writes_annotations_that_fit_the_recording(out, date):
    raw = simulate().set_meas_date(date).crop(10)
    assert main(["detect", save(raw), *(["--out", out] if out[0] == "e" else [])]) == 0
    expected = raw.copy().set_annotations(mi.ImageryDetector().detect(raw)).annotations
    found = raw.set_annotations(mne.read_annotations(out)).annotations
    assert len(found) > 5
    np.testing.assert_allclose(found.onset, expected.onset, atol=1e-3)


def test_detect_with_a_rest_file_and_with_nothing_found():
    raw, rest = simulate(), simulate(1)
    assert (
        main(["detect", save(raw), "--rest", save(rest, "b_raw.fif"), "--out", "e.txt"])
        == 0
    )
    assert len(mne.read_annotations("e.txt")) == len(
        mi.ImageryDetector().fit(rest).detect(raw)
    )
    assert main(["detect", "a_raw.fif", "--threshold", "99"]) == 0
    assert len(mne.read_annotations("a_raw-annot.fif")) == 0


@pytest.mark.parametrize("method", ["imagery", "emd", "commands"])
def test_replay_prints_the_offline_episodes(method, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "mne_lsl", None)
    raw = mne.concatenate_raws([simulate(n_trials=2).crop(0, 9.33), simulate(1, 2)])
    assert main(["stream", "--replay", save(raw), "--method", method]) == 0
    lines = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    detector = {
        "imagery": mi.ImageryDetector(),
        "emd": mi.EMDImageryDetector(causal=True),
        "commands": mi.CommandDecoder(),
    }[method]
    episodes = detector.detect(raw)
    assert [line["event"] for line in lines] == ["start", "end"] * len(episodes) != []
    found = [(line["onset"], line["duration"]) for line in lines[1::2]]
    np.testing.assert_allclose(
        found, np.c_[episodes.onset, episodes.duration], atol=1e-5
    )
    assert '"lsl" extra' in fails(capsys, "stream", "EEG")


def test_train_then_detect_and_replay_with_the_model(capsys):
    files = [save(simulate(k, n), f"{k}_raw.fif") for k, n in enumerate([12, 12, 6])]
    events = "--events", "left=turn", "right=go"
    assert main(["train", *files[:2], *events, "--out", "me.npz"]) == 0
    assert re.search(
        r"24 tasks.*correct \(as cued\) +[6-9]\d%", capsys.readouterr().out, re.S
    )
    expected = mi.read_decoder("me.npz").detect(mi.read_recording(files[2]))
    assert main(["detect", files[2], "--model", "me.npz", "--out", "e.txt"]) == 0
    assert list(mne.read_annotations("e.txt").description) == list(expected.description)
    capsys.readouterr()
    assert main(["stream", "--replay", files[2], "--model", "me.npz"]) == 0
    lines = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    assert [line["label"] for line in lines[::2]] == list(expected.description)
    assert {*expected.description} == {"turn", "go"}
    np.testing.assert_allclose(
        [line["onset"] for line in lines[::2]], expected.onset, atol=1e-5
    )
    assert "--overwrite" in fails(capsys, "train", files[0], "--out", "me.npz")
    copy = save(simulate(0, 12).filter(1, 40), "copy_raw.fif")
    assert "repeats" in fails(capsys, "train", files[0], copy, "--out", "b.npz")
    assert "not a decoder" in fails(
        capsys, "stream", "--replay", files[0], "--model", files[1]
    )
    other = save(simulate().drop_channels("Cz"), "other_raw.fif")
    assert "['Cz'] were used" in fails(capsys, "detect", other, "--model", "me.npz")


def test_ctrl_c_in_the_middle_of_an_announcement_loses_nothing(capsys, monkeypatch):
    dumps = json.dumps

    def interrupted(line):
        if line["event"] == "start":
            signal.raise_signal(signal.SIGINT)
        return dumps(line)

    name = save(simulate(0, 8))
    monkeypatch.setattr(json, "dumps", interrupted)
    assert main(["stream", "--replay", name]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert [json.loads(line)["event"] for line in lines] == ["start", "end"]


@pytest.mark.slow
def test_detect_scores_a_saved_model_beside_chance(capsys):
    old, new = simulate(0, 8), simulate(1)
    hands, files = ["left", "right"], [save(new), save(simulate(2), "b_raw.fif")]

    def cut(raw):
        raw = raw.copy().filter(7, 32).set_eeg_reference("average")
        return mne.Epochs(raw, None, hands, 1, 3, None, preload=True)

    model = mi.MotorImageryClassifier().fit(cut(old), cut(old).events[:, 2])
    model.save("trials.npz")
    scores = mi.score_trials(model, new, events=hands)
    assert scores.correct == model.score(cut(new), cut(new).events[:, 2])
    said = [
        hands[k == cut(new).event_id["right"]] for k in model.predict(cut(new)).tolist()
    ]
    assert [*scores.answers[0].description] == said
    swapped = mi.score_trials(model, new, events={"left": "right", "right": "left"})
    assert swapped.correct == 1 - scores.correct
    assert main(["detect", *files, "--model", "trials.npz", "--events", *hands]) == 0
    assert re.search(r"32 trials.*chance level 0\.6", capsys.readouterr().out, re.S)
    assert len(mne.read_annotations("b_raw-annot.fif")) == 16

    decoder = mi.CommandDecoder().fit(old)
    decoder.save("me.npz")
    options = ["--model", "me.npz", "--events", *hands, "--overwrite"]
    assert main(["detect", files[0], *options]) == 0
    scores = mi.score_commands(decoder.detect(new), new)
    expected = f"{scores.correct:.0%} +{scores.chance_correct:.0%}"
    assert re.search(rf"correct \(as cued\) +{expected}", capsys.readouterr().out)


def test_a_model_remembers_the_channels(capsys):
    named = simulate(0, 8).pick("eeg")
    # As on a board whose own names are not where the electrodes were put.
    board = named.copy().rename_channels({"Fp1": "C4", "C3": "O1", "C4": "C3"})
    path, cap = save(board), ["--channels", *named.ch_names]
    options = ["--events", "left", "right", "--out", "me.npz"]
    assert main(["train", path, *cap, *options]) == 0
    path, printed = save(board.crop(0, 30), "short_raw.fif"), []
    for source in ([path, *cap], [path], [save(named.crop(0, 30), "named_raw.fif")]):
        capsys.readouterr()
        assert main(["stream", "--model", "me.npz", "--replay", *source]) == 0
        printed.append(capsys.readouterr().out)
    assert '"start"' in printed[0]
    assert printed == printed[:1] * 3


@pytest.mark.parametrize(
    ("name", "out"),
    [("\u5de6", "a-annot.fif"), ("hand #1", "a.txt"), ("a, b", "a.txt")],
)
def test_names_come_back_whole_or_the_format_is_refused(name, out, capsys):
    raw = simulate(0, 8)
    mi.CommandDecoder(classes={"left": name, "right": "r"}).save("me.npz")
    command = ["detect", save(raw), "--model", "me.npz", "--out"]
    assert main([*command, out]) == 1
    assert ".csv" in capsys.readouterr().err
    assert not Path(out).exists()
    assert main([*command, "a.csv"]) == 0
    assert {*mne.read_annotations("a.csv").description} == {name, "r"}


def test_detect_and_stream_give_the_classes_that_are_asked_for(capsys):
    classes = ["feet", "right"]
    raw = mi.simulate_recording(
        random_state=0, n_trials=6, sfreq=128, effect=0.8, classes=classes
    )
    name = save(raw.pick(["C3", "Cz", "C4"]))
    expected = [*mi.CommandDecoder(classes=classes).detect(raw).description]
    assert "feet" in expected
    assert main(["detect", name, "--classes", *classes]) == 0
    assert [*mne.read_annotations("a_raw-annot.fif").description] == expected
    capsys.readouterr()
    assert main(["stream", "--replay", name, "--classes", *classes]) == 0
    records = map(json.loads, capsys.readouterr().out.splitlines())
    assert [r["label"] for r in records if r["event"] == "start"] == expected
    replay = "stream", "--replay", name, "--classes"
    assert "learnt from labels" in fails(capsys, *replay, "tongue")
    assert "Drop --classes" in fails(capsys, *replay, "feet", "--model", name)
    assert "Drop --method" in fails(capsys, *replay, "feet", "--method", "emd")


def test_a_terminal_is_told_what_the_first_wait_is_for(capsys, monkeypatch):
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    assert main(["analyze", str(save(simulate())), "--events", "a", "b"]) == 1
    assert capsys.readouterr().err.startswith("Loading the libraries")
