"""The DFA study repeated on S001-S004: how many channels separate each pair.

python benchmarks/dfa_study.py
"""

import mne
import pandas as pd
from recordings import EXECUTED, IMAGINED, read_run, read_trials

import mne_motorimagery as mi


def count_channels(subject: int) -> pd.DataFrame:
    """Count the channels, of 19, with p < 0.01 before and after correction."""
    baseline = read_run(subject, 1).filter(1, None).set_eeg_reference()
    executed, imagined = (
        read_trials(subject, runs)[["T1", "T2"]] for runs in (EXECUTED, IMAGINED)
    )
    seconds = len(executed.times) / executed.info["sfreq"]
    background = mne.make_fixed_length_epochs(baseline, seconds, preload=True)
    conditions = {"executed": executed, "imagined": imagined, "background": background}
    table = mi.compare_conditions(mi.DFAExponent(), conditions)
    table = table.assign(uncorrected=table["p"] < 0.01, corrected=table["significant"])
    pairs = table.groupby(["condition_a", "condition_b"], sort=False)
    return pairs[["uncorrected", "corrected"]].sum()


if __name__ == "__main__":
    mne.set_log_level("error")
    counts = {f"S{subject:03}": count_channels(subject) for subject in range(1, 5)}
    print(pd.concat(counts, axis=1).to_string())
