"""The DFA study repeated on S001-S012: how many channels separate each pair.

python benchmarks/dfa_study.py
"""

import mne
import pandas as pd
from recordings import EXECUTED, IMAGINED, read_run, read_trials

import mne_motorimagery as mi


def count_channels(subject: int) -> pd.DataFrame:
    """Count the channels, of 19, with p < 0.01 before and after correction."""
    executed, imagined = (
        read_trials(subject, runs)[["T1", "T2"]] for runs in (EXECUTED, IMAGINED)
    )
    conditions = {"executed": executed, "imagined": imagined}
    # The test data hold the eyes-open baseline of the first six people only.
    if subject <= 6:
        baseline = read_run(subject, 1).filter(1, None).set_eeg_reference()
        seconds = len(executed.times) / executed.info["sfreq"]
        conditions["background"] = mne.make_fixed_length_epochs(
            baseline, seconds, preload=True
        )
    table = mi.compare_conditions(mi.DFAExponent(), conditions)
    table = table.assign(uncorrected=table["p"] < 0.01, corrected=table["significant"])
    pairs = table.groupby(["condition_a", "condition_b"], sort=False)
    return pairs[["uncorrected", "corrected"]].sum()


if __name__ == "__main__":
    mne.set_log_level("error")
    counts = {f"S{subject:03}": count_channels(subject) for subject in range(1, 13)}
    print(pd.concat(counts, axis=1).to_string())
    cohort = {}
    for subject in range(1, 13):
        epochs = read_trials(subject, EXECUTED + IMAGINED)[["T1", "T2"]]
        epochs.events[:, 2] = epochs.metadata["run"].isin(IMAGINED)
        epochs.event_id = {"executed": 0, "imagined": 1}
        cohort[subject] = epochs
    table = mi.compare_conditions(mi.DFAExponent(), cohort, people=True)
    print(
        "Paired over people:",
        (table["p"] < 0.01).sum(),
        "channels, and after correction",
        table["significant"].sum(),
    )
