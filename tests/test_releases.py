"""What the released versions stored still opens, and gives what it gave."""

import inspect
import json
import os
import pickle
import shutil
import subprocess
import sys
from copy import deepcopy
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from helpers import assert_close
from sklearn.base import clone

import mne_motorimagery as mi
from mne_motorimagery.app._options import make_parser

STORE = """
import inspect, pickle, sys, mne, numpy as np, mne_motorimagery as mi
mne.set_log_level("error")
raw, epochs = pickle.load(open("given.pkl", "rb"))
steps = [
    mi.EOGGramSchmidt(), mi.EOGGramSchmidt(method="adaptive"), mi.EMDTrend(mode=1),
    mi.MorletBandPower(), mi.WaveletSkeleton(), mi.DFAExponent(),
    mi.MultisetCodeImage(), mi.ChannelSelector(n_channels=2),
    mi.CodeImageClassifier(n_rounds=10), mi.MotorImageryClassifier(),
]
decoders = [mi.ImageryDetector(), mi.SlidingWindowDecoder(step=0.5)]
out = {"source": mi.__file__}
if hasattr(mi, "CommandDecoder"):
    others = mi.read_population().without("S001")
    steps += [mi.PretrainedClassifier(population=others)]
    steps += [mi.EOGGramSchmidt(veog="auto")]
    decoders += [mi.CommandDecoder(population=others)]
steps = [step.fit(epochs, epochs.events[:, 2]) for step in steps]
decoders = [decoder.fit(raw) for decoder in decoders]
decoders += [mi.EMDImageryDetector(causal=True, buffer=6)]
if hasattr(mi, "CommandDecoder"):
    decoders[2].save("decoder.npz")
    decoders += [mi.CommandDecoder()]
    decoders[-1].save("unfitted.npz")
    others.save("population.npz")
    out["commands"] = mi.score_commands(decoders[2].detect(raw), raw)
    out["thresholds"] = mi.score_thresholds(decoders[2], raw)
    out["streams"] = [d.stream(raw.info) for d in decoders]
    out["replay"] = mi.ReplaySource(raw)
    out["study"] = mi.evaluate([raw], events=["left", "right"], methods=["power"])
    out["findings"] = out["study"].to_dict(), out["study"].summary()
calls = [getattr(s, "decision_function", None) or s.transform for s in steps]
out["steps"] = [(s, f(epochs)) for s, f in zip(steps, calls)]
out["decoders"] = [(d, d.decision_function(raw), d.predict(raw)) for d in decoders]
out["detections"] = mi.score_detections(decoders[0].detect(raw), raw)
out["signatures"] = {
    name: [(p.name, p.kind, repr(p.default)) for p in own.parameters.values()]
    for name in mi.__all__ if (own := inspect.signature(getattr(mi, name)))
}
from mne_motorimagery.app._cli import _parser
commands = _parser()._subparsers._group_actions[0].choices
out["flags"] = {name: [*sub._option_string_actions] for name, sub in commands.items()}
pickle.dump(out, open("stored.pkl", "wb"))
"""
RETURNED = {"DecoderStream", "EOGStream", "Skeleton", "StreamOutput", "Study"}


@pytest.fixture(scope="module", params=["8705df2", "da3b16d"])
def stored(request, tmp_path_factory, _simulated):
    folder, root = tmp_path_factory.mktemp(request.param), Path(__file__).parents[1]
    command = ["git", "archive", "-o", folder / "old.tar", request.param]
    if not shutil.which("git") or subprocess.run(command, cwd=root).returncode:
        pytest.skip("needs a clone with the project's history")
    shutil.unpack_archive(folder / "old.tar", folder)
    raw = _simulated.copy().pick(["Fp1", "C3", "Cz", "C4", "VEOG", "HEOG"])
    epochs = mne.Epochs(raw, None, ["left", "right"], 0.5, 3.5, None, preload=True)
    (folder / "given.pkl").write_bytes(pickle.dumps((raw, epochs)))
    environment = os.environ | {"PYTHONPATH": str(folder), "MNE_USE_NUMBA": "false"}
    subprocess.run(
        [sys.executable, "-c", STORE], cwd=folder, env=environment, check=True
    )
    found = pickle.loads((folder / "stored.pkl").read_bytes())
    assert Path(found["source"]).is_relative_to(folder)
    return found | {"raw": raw, "epochs": epochs, "folder": folder}


def assert_same_scores(scores, expected):
    for name, value in expected.items():
        np.testing.assert_allclose(scores[name], value, atol=0.01, err_msg=name)


def test_stored_objects_give_what_they_gave(stored):
    raw, epochs = stored["raw"], stored["epochs"]
    for step, expected in stored["steps"]:
        call = getattr(step, "decision_function", None) or step.transform
        assert_close(call(epochs), expected, 1e-6)
        assert repr(clone(step)) == repr(step)
        if hasattr(step, "score"):
            truth = epochs.events[:, 2]
            assert step.score(epochs, truth) == np.mean(step.predict(epochs) == truth)
    for decoder, scores, labels in stored["decoders"]:
        assert_close(decoder.decision_function(raw), scores, 1e-6)
        np.testing.assert_array_equal(decoder.predict(raw), labels)
    episodes = stored["decoders"][0][0].detect(raw)
    assert_same_scores(mi.score_detections(episodes, raw), stored["detections"])
    if "commands" in stored:
        check_the_second_release(stored)


def check_the_second_release(stored):
    raw, (decoder, scores, labels) = stored["raw"], stored["decoders"][2]
    saved = mi.read_decoder(stored["folder"] / "decoder.npz")
    assert_close(saved.decision_function(raw), scores, 1e-6)
    np.testing.assert_array_equal(saved.predict(raw), labels)
    assert saved.held_out_.correct == decoder.held_out_.correct == saved.held_out_.right
    assert saved.held_out_.confusion.equals(decoder.held_out_.confusion)
    assert mi.read_population(stored["folder"] / "population.npz") == decoder.population
    unfitted = mi.read_decoder(stored["folder"] / "unfitted.npz")
    unfitted.save(stored["folder"] / "again.npz")
    again = pickle.loads(pickle.dumps(mi.read_decoder(stored["folder"] / "again.npz")))
    assert_close(again.decision_function(raw), stored["decoders"][-1][1], 1e-6)
    epochs, classifier = stored["epochs"], deepcopy(stored["steps"][-2][0])
    for labels in (None, epochs.events[:, 2]):
        assert (
            classifier.partial_fit(epochs, labels).score(epochs, epochs.events[:, 2])
            > 0.8
        )
    assert_same_scores(mi.score_commands(saved.detect(raw), raw), stored["commands"])
    table = stored["thresholds"]
    pd.testing.assert_frame_equal(mi.score_thresholds(saved, raw).iloc[:, :8], table)
    assert mi.plot_thresholds(table).axes[0].lines
    for stream, (_, own, _) in zip(stored["streams"], stored["decoders"], strict=False):
        assert_close(stream.push(raw.get_data()).score, own, 1e-6)
    assert sum(chunk.data.shape[1] for chunk in stored["replay"]) == raw.n_times
    findings, summary = stored["findings"]
    assert stored["study"].to_dict() == findings
    pd.testing.assert_frame_equal(stored["study"].summary(), summary)
    assert "Methods" in "".join(stored["study"].report().html)
    again = mi.evaluate([raw], events=["left", "right"], methods=["power"])
    assert json.loads(json.dumps(again.to_dict())).keys() == findings.keys()
    pd.testing.assert_frame_equal(again.scores, stored["study"].scores)


def test_names_arguments_defaults_and_flags_are_kept(stored):
    for name, arguments in stored["signatures"].items():
        now = inspect.signature(getattr(mi, name)).parameters
        for place, (argument, kind, default) in enumerate(arguments):
            if name not in RETURNED:
                assert now[argument].kind == kind
                # The old default left half of a blink with single EOG electrodes.
                if default != repr(inspect.Parameter.empty) and argument != "eog":
                    assert repr(now[argument].default) == default
                assert kind == kind.KEYWORD_ONLY or [*now].index(argument) == place
    commands = make_parser()._subparsers._group_actions[0].choices
    for name, flags in stored["flags"].items():
        assert {*flags} <= {*commands[name]._option_string_actions}
