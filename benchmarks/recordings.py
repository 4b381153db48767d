"""The real recordings, prepared as the standard protocol prepares them."""

import os
from pathlib import Path

import mne
import numpy as np
import pandas as pd

import mne_motorimagery as mi

CAP = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split()  # noqa: SIM905
CAPS = {
    "19 channels": CAP,
    "without Fp1, Fp2, F7, F8": [c for c in CAP if c not in ("Fp1", "Fp2", "F7", "F8")],
    "without any frontal": [c for c in CAP if not c.startswith("F")],
    "central and parietal only": ["C3", "Cz", "C4", "P3", "Pz", "P4"],
}
IMAGINED, EXECUTED = (4, 8, 12), (3, 7, 11)
# Designs were chosen on the first group alone.
GROUPS = {"S001-S006": range(1, 7), "S007-S012": range(7, 13), "all": range(1, 110)}


def data_folder() -> Path | None:
    """Return the folder of real recordings, if one is set."""
    folder = os.environ.get("MNE_MOTORIMAGERY_DATA")
    return Path(folder) if folder else None


def read_run(subject: int, run: int, channels: list[str] = CAP) -> mne.io.BaseRaw:
    """Read one PhysioNet run, unfiltered. MNE downloads it if it is not there."""
    (path,) = mne.datasets.eegbci.load_data(
        subject, [run], path=data_folder(), update_path=False, verbose="error"
    )
    raw = mi.standardize_montage(mne.io.read_raw(path, verbose="error"), copy=False)
    return raw.pick(channels).load_data(verbose=False)


def read_trials(
    subject: int,
    runs: tuple[int, ...],
    channels: list[str] = CAP,
    band: tuple[float, float | None] = (1, None),
) -> mne.BaseEpochs:
    """Cut 0.5-3.5 s after each cue, average-referenced; metadata holds the run."""
    parts = []
    with mne.use_log_level("error"):
        for run in runs:
            raw = read_run(subject, run, channels).filter(*band).set_eeg_reference()
            events, ids = mne.events_from_annotations(raw, {"T0": 0, "T1": 1, "T2": 2})
            notes = pd.DataFrame({"run": np.full(len(events), run)})
            parts.append(
                mne.Epochs(
                    raw, events, ids, 0.5, 3.5, None, metadata=notes, preload=True
                )
            )
        return mne.concatenate_epochs(parts)


def task_trials(
    subject: int, task: str, **options: object
) -> tuple[mne.BaseEpochs, np.ndarray, np.ndarray]:
    """Return a task's trials, their classes, and the fold that holds each out."""
    both = task == "executed v imagined"
    epochs = read_trials(subject, IMAGINED + EXECUTED * both, **options)
    if task != "imagery v rest":
        epochs = epochs[["T1", "T2"]]
    codes, runs = epochs.events[:, 2], epochs.metadata["run"].to_numpy()
    if both:
        classes = np.isin(runs, EXECUTED)
    else:
        classes = codes > (0 if task == "imagery v rest" else 1)
    return epochs, classes.astype(int), (runs + 1) // 4
