"""
Executed, imagined and resting EEG by DFA
=========================================

Repeat Grishina's study on one person: compare the scaling exponent between conditions,
channel by channel, and choose the channels that separate them.
"""

# %%
import matplotlib.pyplot as plt
import mne
import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import LeaveOneGroupOut, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import mne_motorimagery as mi

mne.set_log_level("error")

cap = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2"


def read(run):
    (path,) = mne.datasets.eegbci.load_data(2, [run], update_path=False)
    raw = mi.standardize_montage(mne.io.read_raw(path, preload=True))
    return raw.pick(cap.split()).filter(1, None).set_eeg_reference("average")


def trials(run):
    return mne.Epochs(read(run), None, ["T1", "T2"], 0.5, 3.5, None, preload=True)


conditions = {
    "executed": [trials(run) for run in (3, 7, 11)],
    "imagined": [trials(run) for run in (4, 8, 12)],
    "resting": mne.make_fixed_length_epochs(read(1), 481 / 160, preload=True),
}

# %%
# The fluctuation function
# ------------------------
# On log-log axes the exponent is the slope within the shaded range. The line of the
# executed trials is the steepest.

figure = mi.plot_dfa(conditions, picks="Cz")

# %%
# Which channels separate the conditions?
# ---------------------------------------
# Red means that the first condition has the larger exponent, and white dots mark a
# corrected p below 0.01. Executed and imagined trials differ almost everywhere in this
# person, which is not typical (see :doc:`/results`). The conditions were recorded in
# different runs, so anything else that changed between runs shows up as well.

table = mi.compare_conditions(mi.DFAExponent(), conditions)
info = conditions["resting"].info
figure, axes = plt.subplots(1, 3, figsize=(10, 3), layout="constrained")
for ax, (pair, rows) in zip(
    axes, table.groupby(["condition_a", "condition_b"]), strict=True
):
    mi.plot_scalp_map(
        rows, info, title=" v ".join(pair), vlim=(-1, 1), axes=ax, show=False
    )
plt.show()

# %%
# Choosing channels without leakage
# ---------------------------------
# Channels picked from those maps have seen every trial, so a score on them would be too
# high. :class:`~mne_motorimagery.ChannelSelector` chooses again in each training fold.
# Each fold holds out one run of each kind; chance is 0.5.

runs = conditions["executed"] + conditions["imagined"]
sizes = [len(run) for run in runs]
labels, folds = np.repeat([1, 1, 1, 0, 0, 0], sizes), np.repeat([0, 1, 2] * 2, sizes)
selector = mi.ChannelSelector(mi.DFAExponent(), n_channels=4)
model = make_pipeline(selector, StandardScaler(), LogisticRegression())
epochs = mne.concatenate_epochs(runs)
scores = cross_val_score(
    model, epochs, labels, groups=folds, cv=LeaveOneGroupOut(), scoring="roc_auc"
)
print("Executed v imagined, ROC-AUC:", scores.round(2))
