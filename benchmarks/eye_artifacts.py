"""Eye-artifact removal beside MNE's, on real EOG mixed into real EEG and as recorded.

python benchmarks/eye_artifacts.py
"""

import itertools
from collections.abc import Callable

import mne
import numpy as np
import pandas as pd
from recordings import CAP, data_folder, read_run

import mne_motorimagery as mi

Raw = mne.io.BaseRaw
SECONDS = 59
# S001 and S002 are the only people with an eyes-closed run in the test data.
PEOPLE, EXCERPTS = (1, 2), (0, 59, 118, 177)


def regression(raw: Raw) -> Raw:
    """Clean with one global regression."""
    raw = raw.copy().set_eeg_reference([])
    return mne.preprocessing.EOGRegression().fit(raw).apply(raw)


def ica(raw: Raw) -> Raw:
    """Remove the independent component most correlated with each EOG channel."""
    model = mne.preprocessing.ICA(15, method="infomax", random_state=0).fit(raw)
    model.exclude = np.unique(np.abs(model.find_bads_eog(raw)[1]).argmax(1)).tolist()
    return model.apply(raw.copy())


METHODS: dict[str, Callable[[Raw], Raw]] = {
    "uncorrected": lambda raw: raw,
    "sequential, block (published)": mi.EOGGramSchmidt().apply,
    "sequential, sliding (published)": mi.EOGGramSchmidt(mode="sliding").apply,
    "joint, block": mi.EOGGramSchmidt(method="joint").apply,
    "adaptive": mi.EOGGramSchmidt(method="adaptive").apply,
    "EOGRegression": regression,
    "ICA": ica,
}


def eog_recording() -> Raw:
    """Read EEGLAB's sample recording, which has two electrodes near the eyes."""
    raw = mne.io.read_raw(data_folder() / "eog" / "eeglab_data.set", preload=True)
    return mi.standardize_montage(raw).filter(1, None, picks=["eeg", "eog"])


def mixture(clean: Raw, eog: np.ndarray, drift: float, phase: float) -> Raw:
    """Add EOG through a coupling that fades backward and swings over 40 s."""
    x, y, _ = np.array([ch["loc"][:3] for ch in clean.info["chs"]]).T
    front = np.exp((y - y.max()) / 0.06)
    coupling = np.transpose([front, front * x / np.abs(x).max()])
    artifact = coupling @ eog
    artifact *= 0.8 * clean.get_data().std() / artifact.std()
    artifact *= 1 + drift * np.sin(2 * np.pi * clean.times / 40 + phase)
    info = mne.create_info([*CAP, "VEOG", "HEOG"], clean.info["sfreq"], "eeg")
    data = np.vstack([clean.get_data() + artifact, eog])
    return mne.io.RawArray(data, mi.standardize_montage(info))


def mixture_errors(methods: dict[str, Callable[[Raw], Raw]]) -> pd.DataFrame:
    """Return the RMS error relative to the clean EEG, for every mixture."""
    eog = eog_recording().resample(160).get_data("eog")
    rows = []
    for person, start in itertools.product(PEOPLE, EXCERPTS):
        clean = read_run(person, 2).filter(1, None).crop(0, SECONDS, include_tmax=False)
        truth = clean.get_data()
        excerpt = eog[:, start * 160 : (start + SECONDS) * 160]
        for coupling, drift in (("fixed", 0.0), ("drifting", 0.5)):
            mixed = mixture(clean, excerpt, drift, phase=start)
            for name, method in methods.items():
                error = method(mixed).get_data("eeg") - truth
                rms = np.linalg.norm(error) / np.linalg.norm(truth)
                rows.append((name, coupling, person, start, rms))
    return pd.DataFrame(
        rows, columns=["method", "coupling", "person", "start", "error"]
    )


def recorded_scores() -> pd.DataFrame:
    """Score the real recording, where no clean truth exists."""
    raw = eog_recording()
    blinks = mne.preprocessing.find_eog_events(raw, ch_name="Fpz", thresh=150e-6)
    quiet = np.ones(raw.n_times, bool)
    for sample in blinks[:, 0]:
        quiet[max(0, sample - 128) : sample + 128] = False

    def blink_height(inst: Raw) -> float:
        epochs = mne.Epochs(inst, blinks, tmin=-0.4, tmax=0.4, baseline=(None, -0.2))
        return np.abs(epochs.average("Fpz").data).max()

    rows = {}
    for name, method in METHODS.items():
        cleaned = method(raw)
        before, after = (
            r.get_data(["O1", "Oz", "O2"])[:, quiet] for r in (raw, cleaned)
        )
        rows[name] = {
            "blink left at Fpz": blink_height(cleaned) / blink_height(raw),
            "occipital change between blinks": (after - before).std() / before.std(),
        }
    return pd.DataFrame(rows).T


def main() -> None:
    """Print both tables."""
    mne.set_log_level("error")
    if data_folder() is None:
        raise SystemExit("Set MNE_MOTORIMAGERY_DATA to the folder of real recordings.")
    errors = mixture_errors(METHODS)
    table = errors.pivot_table("error", "method", "coupling", sort=False)
    print(table.round(3).to_string(), end="\n\n")
    pairs = errors.pivot_table("error", ["coupling", "person", "start"], "method")
    ratios = (pairs["adaptive"] / pairs["EOGRegression"]).groupby("coupling")
    print("adaptive / EOGRegression, per mixture")
    print(ratios.agg(["mean", "min", "max"]).round(2).to_string(), end="\n\n")
    print(recorded_scores().round(2).to_string())


if __name__ == "__main__":
    main()
