"""Build the population that comes with the package.

python benchmarks/population.py [--out mne_motorimagery/decoding/physionet.npz]
"""

import argparse
from pathlib import Path

import mne
from recordings import EXECUTED, IMAGINED, read_run

import mne_motorimagery as mi

CREDIT = (
    "Mean covariances computed from the PhysioNet EEG Motor Movement/Imagery Dataset "
    "1.0.0 (doi:10.13026/C28G6P; Schalk et al. 2004; Goldberger et al. 2000), which is "
    "made available under the Open Data Commons Attribution License 1.0."
)


def person(subject: int) -> mne.BaseEpochs:
    """Cut a person's imagined and executed runs, as recorded, 0.5-3.5 s after cues."""
    with mne.use_log_level("error"):
        raws = [read_run(subject, run, "eeg") for run in IMAGINED + EXECUTED]
        names = ["T0", "T1", "T2"]
        return mne.Epochs(mne.concatenate_raws(raws), None, names, 0.5, 3.5, None)


def build(subjects: range = range(1, 13)) -> mi.Population:
    """Return the population of these people."""
    return mi.fit_population(
        {f"S{subject:03}": person(subject) for subject in subjects},
        labels={"T0": "rest", "T1": "left", "T2": "right"},
        credit=CREDIT,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    shipped = Path(__file__).parents[1] / "mne_motorimagery/decoding/physionet.npz"
    parser.add_argument("--out", type=Path, default=shipped)
    build().save(parser.parse_args().out, overwrite=True)
