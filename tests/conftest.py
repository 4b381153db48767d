import os
from pathlib import Path

import mne
import pytest

import mne_motorimagery as mi


@pytest.fixture(autouse=True, scope="module")
def _quiet():
    with mne.use_log_level("warning"):
        yield


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("MNE_MOTORIMAGERY_DATA")
    if not folder:
        pytest.skip("set MNE_MOTORIMAGERY_DATA to the folder of real recordings")
    # MNE would otherwise start a download.
    assert (Path(folder) / "MNE-eegbci-data").is_dir(), f"no recordings in {folder}"
    return Path(folder)


@pytest.fixture(scope="session")
def _simulated():
    return mi.simulate_recording(random_state=0, n_trials=8, sfreq=128, effect=0.8)


@pytest.fixture
def raw(_simulated):
    return _simulated.copy()


@pytest.fixture
def epochs(raw):
    raw.pick(["Fp1", "C3", "Cz", "C4", "VEOG", "HEOG"])
    return mne.Epochs(raw, None, ["left", "right"], 0.5, 3.5, None, preload=True)


@pytest.fixture(params=["numba", "plain"])
def engine(request, monkeypatch):
    if request.param == "numba":
        pytest.importorskip("numba", reason="the fast extra is not installed")
    monkeypatch.setenv("MNE_USE_NUMBA", str(request.param == "numba"))
