"""Eye-artifact removal beside MNE's, on real EOG mixed into real EEG and as recorded.

python benchmarks/eye_artifacts.py
"""

import itertools
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import mne
import numpy as np
import pandas as pd
from recordings import CAP, read_run, required_folder

import mne_motorimagery as mi

Raw = mne.io.BaseRaw
SECONDS = 59
# People and runs. Only S001 and S002 have an eyes-closed run in the test data; the
# other runs bring slow waves and blinks of their own. S012 lends references instead.
BACKGROUNDS = [(1, 2), (2, 2), *((person, 4) for person in range(1, 12))]
DRIFTS = ("fixed", "swing", "ramp", "step", "separate")
# The RMS of the artifact over that of the EEG.
SIZES = (0.8, 0.3)
AUTO = mi.EOGGramSchmidt(veog="auto").apply
CHOOSING = mi.EOGGramSchmidt(method="auto").apply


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
    raw = mne.io.read_raw(required_folder() / "eog" / "eeglab_data.set", preload=True)
    return mi.standardize_montage(raw).filter(1, None, picks=["eeg", "eog"])


def reference_pairs() -> dict[str, np.ndarray]:
    """Return real vertical and horizontal eye signals of three kinds, at 160 Hz."""
    raw = eog_recording().resample(160)
    fpz, first, second = raw.get_data(["Fpz", "EOG1", "EOG2"])
    runs = [read_run(12, run).filter(1, None) for run in (8, 12)]
    fp1, f3, f7, f8 = np.hstack([r.get_data(["Fp1", "F3", "F7", "F8"]) for r in runs])
    band = partial(mne.filter.filter_data, sfreq=160, l_freq=1, h_freq=7)
    return {
        "single": np.array([first, second]),
        "bipolar": band(np.array([fpz - first, first - second])),
        "frontal": band(np.array([fp1 - f3, f7 - f8])),
    }


def gains(drift: str, times: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return the factor on the coupling, to broadcast to channels x 2 x times."""
    if drift == "fixed":
        return np.ones(1)
    if drift == "ramp":
        return 1 + rng.choice([-1, 1]) * (times / times[-1] - 0.5)
    if drift == "step":
        return np.where(times < rng.uniform(15, 45), *rng.permutation([0.7, 1.3]))
    # In "separate", every electrode and reference swings in its own way.
    shape = (len(CAP), 2, 1) if drift == "separate" else 1
    period = rng.uniform(20, 80, shape) if drift == "separate" else 40
    return 1 + 0.5 * np.sin(2 * np.pi * (times / period + rng.uniform(size=shape)))


def mixture(clean: Raw, eog: np.ndarray, gain: np.ndarray, size: float) -> Raw:
    """Add EOG through a coupling that fades backward, times a changing gain."""
    x, y, _ = np.array([ch["loc"][:3] for ch in clean.info["chs"]]).T
    front = np.exp((y - y.max()) / 0.06)
    coupling = np.transpose([front, front * x / np.abs(x).max()])
    coupling *= size * clean.get_data().std() / (coupling @ eog).std()
    artifact = (coupling[..., np.newaxis] * gain * eog).sum(axis=1)
    info = mne.create_info(
        [*CAP, "VEOG", "HEOG"], clean.info["sfreq"], ["eeg"] * len(CAP) + ["eog"] * 2
    )
    info.set_montage(clean.get_montage())
    return mne.io.RawArray(np.vstack([clean.get_data() + artifact, eog]), info)


def mixtures(
    backgrounds: Sequence[tuple[int, int]],
) -> Iterator[tuple[tuple, Raw, np.ndarray]]:
    """Yield what each mixture is made of, the mixture and its EEG without the EOG."""
    pairs = reference_pairs()
    for person, run in backgrounds:
        clean = read_run(person, run).filter(1, None)
        clean.crop(0, SECONDS, include_tmax=False)
        rng = np.random.default_rng([person, run])
        for kind, eog in pairs.items():
            start = rng.integers(eog.shape[1] - clean.n_times)
            excerpt = eog[:, start : start + clean.n_times]
            for drift, size in itertools.product(DRIFTS, SIZES):
                mixed = mixture(clean, excerpt, gains(drift, clean.times, rng), size)
                yield (person, run, kind, drift, size), mixed, clean.get_data()


def mixture_errors(
    methods: dict[str, Callable[[Raw], Raw]],
    backgrounds: Sequence[tuple[int, int]] = BACKGROUNDS,
) -> pd.DataFrame:
    """Return the RMS error relative to the clean EEG, as mixtures x methods."""
    rows = {
        key: {
            name: np.linalg.norm(method(mixed).get_data("eeg") - truth)
            / np.linalg.norm(truth)
            for name, method in methods.items()
        }
        for key, mixed, truth in mixtures(backgrounds)
    }
    return pd.DataFrame(rows).T.rename_axis(
        ["person", "run", "references", "drift", "size"]
    )


def blink_scores(raw: Raw, cleaned: Raw, front: str, height: float) -> dict[str, float]:
    """Score a real recording, where no clean truth exists; MNE finds the blinks."""
    blinks = mne.preprocessing.find_eog_events(raw, ch_name=front, thresh=height)
    quiet, second = np.ones(raw.n_times, bool), round(raw.info["sfreq"])
    for sample in blinks[:, 0] - raw.first_samp:
        quiet[max(0, sample - second) : sample + second] = False

    def mean_blink(inst: Raw) -> mne.Evoked:
        epochs = mne.Epochs(inst, blinks, tmin=-0.4, tmax=0.4, baseline=(None, -0.2))
        return epochs.average("eeg")

    def change(before: np.ndarray, after: np.ndarray) -> float:
        return (after - before).std() / before.std()

    both = raw, cleaned
    old, new = map(mean_blink, both)
    back = [name for name in ("O1", "Oz", "O2") if name in raw.ch_names] or ["P3", "P4"]
    motor = (r.copy().pick(["C3", "C4"]).filter(8, 30).get_data() for r in both)
    return {
        "blink left": abs(new.get_data(front)).max() / abs(old.get_data(front)).max(),
        "on all channels": np.linalg.norm(new.data) / np.linalg.norm(old.data),
        "occipital change": change(*(r.get_data(back)[:, quiet] for r in both)),
        "8-30 Hz change": change(*motor),
    }


def recorded_scores(methods: dict[str, Callable[[Raw], Raw]]) -> pd.DataFrame:
    """Score and time each method on the EEGLAB recording."""
    raw, rows = eog_recording(), {}
    for name, method in methods.items():
        started = time.process_time()
        cleaned = method(raw)
        seconds = time.process_time() - started
        rows[name] = blink_scores(raw, cleaned, "Fpz", 150e-6) | {"seconds": seconds}
    return pd.DataFrame(rows).T


def physionet_scores(
    people: Sequence[int] = range(1, 13), run: int = 8
) -> pd.DataFrame:
    """Score veog="auto" on a run of imagery. It was designed on S001-S012."""
    raws = {person: read_run(person, run).filter(1, None) for person in people}
    return pd.DataFrame(
        {k: blink_scores(raw, AUTO(raw), "Fp1", 100e-6) for k, raw in raws.items()}
    ).T


def grasp_scores() -> pd.DataFrame:
    """Score veog="auto" on a cap whose foremost electrodes are F7 to F8."""
    rows = {}
    for path in sorted((required_folder() / "labs" / "grasp").glob("*_eeg.fif")):
        raw = mi.read_recording(path).filter(1, None)
        step = mi.EOGGramSchmidt(veog="auto").fit(raw)
        scores = blink_scores(raw, step.apply(raw), "Fz", 30e-6)
        rows[path.name[:3]] = scores | {"blinks": step.n_blinks_}
    return pd.DataFrame(rows).T


def main() -> None:
    """Print the tables."""
    mne.set_log_level("error")
    warnings.filterwarnings("ignore", "Eye artifacts were poorly removed")
    required_folder()  # Stop now, before any table, if it is not set.

    def show(table: pd.DataFrame) -> None:
        print(table.round(3).to_string(), end="\n\n", flush=True)

    show(recorded_scores(METHODS | {'veog="auto"': AUTO, 'method="auto"': CHOOSING}))
    for people in (range(13, 24), range(1, 13)):
        show(physionet_scores(people).agg(["median", "min", "max"]))
    show(grasp_scores())
    # ICA takes seconds for each of the mixtures, and follows another model.
    errors = mixture_errors({k: v for k, v in METHODS.items() if k != "ICA"})
    errors = errors.reset_index()
    errors["drifting"] = errors["drift"] != "fixed"
    errors["held out"] = errors["person"] > 6
    show(errors.groupby("drifting")[[k for k in METHODS if k != "ICA"]].mean().T)
    for peer, groups in (
        ("EOGRegression", ["drifting"]),
        ("EOGRegression", ["drift"]),
        ("EOGRegression", ["drifting", "references"]),
        ("EOGRegression", ["drifting", "held out"]),
        ("EOGRegression", ["drifting", "size"]),
        ("joint, block", ["drifting"]),
    ):
        print(f"adaptive / {peer}, per mixture")
        ratios = errors.assign(ratio=errors["adaptive"] / errors[peer])
        show(ratios.groupby(groups)["ratio"].describe(percentiles=[0.1, 0.5, 0.9]))


if __name__ == "__main__":
    main()
