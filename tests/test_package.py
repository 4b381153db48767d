"""The package as a whole: imports, layout, and what has been promised to users."""

import ast
import inspect
import os
import pickle
import pickletools
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import assert_close
from sklearn.base import clone

import mne_motorimagery as mi

ROOT = Path(mi.__file__).parent
LAYERS = [
    "dsp",
    "_inputs",
    "channels",
    "io",
    "preprocessing",
    "features",
    "decoding",
    "detection",
    "viz",
    "study",
    "app",
]


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield "." * node.level + (node.module or "")


def test_imports_point_up_the_layout():
    for rank, layer in enumerate(LAYERS):
        for path in (ROOT / layer).glob("*.py"):
            found = {*imports_of(path)}
            used = {name[2:].split(".")[0] for name in found if name.startswith("..")}
            assert used <= {*LAYERS[:rank]}, path
            if layer == "dsp":
                assert not {name.split(".")[0] for name in found} & {"mne", "sklearn"}


def test_heavy_libraries_load_only_when_needed():
    code = (
        "import sys, mne, mne_motorimagery as mi\n"
        "assert hasattr(mne.Epochs, 'apply_eog_gram_schmidt')\n"
        "[getattr(mi, name) for name in mi.__all__]\n"
        "print({'matplotlib.pyplot', 'numba', 'PyEMD', 'mne_lsl'} & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


@pytest.mark.parametrize("name", mi.__all__)
def test_public_names_are_documented(name):
    item = getattr(mi, name)
    text = inspect.getdoc(item)
    assert ">>> " in text
    assert "%(" not in text
    assert name in (Path(__file__).parents[1] / "docs" / "api.rst").read_text()
    if "Parameters" in text:
        section = text.split("Parameters")[1]
        assert all(
            argument in section for argument in inspect.signature(item).parameters
        )


# Pickles name a class by its module, and hold these attributes. Users keep pickles, so
# a change here needs a migration.
STORED = {
    "preprocessing._eog.EOGGramSchmidt": (
        "... basis_ coef_ noise_ references_ strength_ typical_gram_ width_"
    ),
    "preprocessing._emd.EMDTrend": ("... seed_"),
    "features._band_power.MorletBandPower": ("... bands_ edge_duration_ regions_"),
    "features._skeleton.WaveletSkeleton": ("... bands_ freqs_"),
    "features._dfa.DFAExponent": ("... scales_"),
    "features._code_images.MultisetCodeImage": (
        "... background_ bands_ codes_ interval_ step_"
    ),
    "decoding._selection.ChannelSelector": ("... feature_ scores_ selected_"),
    "decoding._code_image.CodeImageClassifier": (
        "... channel_weights_ classes_ coef_ image_ intercept_"
    ),
    "decoding._motor_imagery.MotorImageryClassifier": (
        "... band_importances_ band_weights_ bands_ basis_ centres_ "
        "channel_importances_ classes_ families_ importances_ model_ scales_ spreads_ "
        "whiteners_"
    ),
    "decoding._pretrained.PretrainedClassifier": (
        "... alignment_ classes_ coef_ intercept_ leads_ swapped_ trust_"
    ),
    "detection._imagery.ImageryDetector": ("threshold_"),
    "detection._commands.CommandDecoder": (
        "bands_ baseline_ ch_names_ classes_ coef_ contrasts_ held_out_ intercept_ "
        "leads_ swapped_ threshold_"
    ),
    "detection._sliding.SlidingWindowDecoder": (
        "ch_names_ classes_ estimator_ n_window_ sfreq_"
    ),
}


@pytest.mark.parametrize("path", STORED)
def test_pickles_keep_their_form(path, raw, epochs):
    step = getattr(mi, path.split(".")[-1])()
    if isinstance(step, mi.EOGGramSchmidt):
        step.set_params(method="adaptive")
    if isinstance(step, mi.EMDTrend):
        step.set_params(mode=1)
    step.fit(raw) if hasattr(step, "detect") else step.fit(epochs, np.arange(8) % 2)
    assert (
        f"{type(step).__module__}.{type(step).__name__}" == f"mne_motorimagery.{path}"
    )
    shared = "ch_names_ input_is_named_ input_names_ n_features_in_ sfreq_"
    expected = STORED[path].replace("...", shared).split()
    assert sorted(name for name in vars(step) if name.endswith("_")) == sorted(expected)
    words = {word for _, word, _ in pickletools.genops(pickle.dumps(step))}
    ours = {
        w for w in words if isinstance(w, str) and w.startswith("mne_motorimagery.")
    }
    assert ours <= {f"mne_motorimagery.{p.rsplit('.', 1)[0]}" for p in STORED}


RELEASE = "8705df2"
FIT_AND_PICKLE = """
import pickle, sys, mne, numpy as np, mne_motorimagery as mi
mne.set_log_level("error")
raw, epochs = pickle.load(open(sys.argv[1], "rb"))
steps = [
    mi.EOGGramSchmidt(), mi.EOGGramSchmidt(method="adaptive"), mi.EMDTrend(mode=1),
    mi.MorletBandPower(), mi.WaveletSkeleton(), mi.DFAExponent(),
    mi.MultisetCodeImage(), mi.ChannelSelector(n_channels=2),
    mi.CodeImageClassifier(n_rounds=10), mi.MotorImageryClassifier(),
]
steps = [step.fit(epochs, np.arange(8) % 2) for step in steps]
steps += [mi.ImageryDetector().fit(raw), mi.SlidingWindowDecoder(step=0.5).fit(raw)]
steps += [mi.EMDImageryDetector(causal=True, buffer=6)]
calls = [getattr(s, "decision_function", None) or s.transform for s in steps]
outputs = [f(raw if hasattr(s, "detect") else epochs) for s, f in zip(steps, calls)]
pickle.dump((mi.__file__, steps, outputs), open(sys.argv[1], "wb"))
"""


def test_estimators_pickled_by_the_first_release_give_what_they_gave(
    raw, epochs, tmp_path
):
    command = ["git", "archive", RELEASE, "mne_motorimagery"]
    archive = (
        subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True)
        if shutil.which("git")
        else None
    )
    if archive is None or archive.returncode:
        pytest.skip("needs a clone with the project's history")
    shutil.unpack_archive(_written(tmp_path / "old.tar", archive.stdout), tmp_path)
    stored = _written(tmp_path / "stored.pkl", pickle.dumps((raw, epochs)))
    environment = os.environ | {"PYTHONPATH": str(tmp_path), "MNE_USE_NUMBA": "false"}
    subprocess.run(
        [sys.executable, "-c", FIT_AND_PICKLE, stored],
        cwd=tmp_path,
        env=environment,
        check=True,
    )
    source, steps, outputs = pickle.loads(stored.read_bytes())
    assert Path(source).is_relative_to(tmp_path)
    for step, expected in zip(steps, outputs, strict=True):
        call = getattr(step, "decision_function", None) or step.transform
        assert_close(call(raw if hasattr(step, "detect") else epochs), expected, 1e-6)
        assert repr(clone(step)) == repr(step)


def _written(path, content):
    path.write_bytes(content)
    return path


def test_the_readme_and_the_manual_say_the_same_of_the_patents():
    root = Path(__file__).parents[1]
    manual = (root / "docs" / "citing.rst").read_text().split("-------")[-1]
    readme = re.sub(r"\[(.*?)\]\(.*?\)", r"\1", (root / "README.md").read_text())
    assert "RU 2560388" in manual
    assert " ".join(manual.split()) in " ".join(readme.split())
