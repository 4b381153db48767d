"""
A first pipeline
================

Tell imagined left-hand from right-hand movements in one person, and find out where on
the scalp the difference lies.
"""

# %%
# Load three runs
# ---------------
# PhysioNet calls the left fist ``T1`` and the right ``T2``, and writes channel names
# such as ``Fc5.``. :func:`~mne_motorimagery.standardize_montage` repairs the names and
# adds positions.

import mne
import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import LeaveOneGroupOut, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import mne_motorimagery as mi

mne.set_log_level("error")

runs = []
for path in mne.datasets.eegbci.load_data(7, [4, 8, 12], update_path=False):
    raw = mi.standardize_montage(mne.io.read_raw(path, preload=True))
    raw.annotations.rename({"T1": "left", "T2": "right"})
    raw.filter(1, None).set_eeg_reference("average")
    runs.append(mne.Epochs(raw, None, ["left", "right"], 0.5, 3.5, None, preload=True))

epochs = mne.concatenate_epochs(runs)
labels = epochs.events[:, 2]
run_of_trial = np.repeat([0, 1, 2], [len(run) for run in runs])

# %%
# Cross-validate
# --------------
# The feature step takes Epochs directly. Trials of one run resemble each other, so we
# hold out whole runs. A ROC-AUC of 0.5 is chance. This person is the easiest of the
# twelve in :doc:`/results`; expect less from most people.

model = make_pipeline(mi.MorletBandPower(), StandardScaler(), LogisticRegression(C=0.1))
scores = cross_val_score(
    model, epochs, labels, groups=run_of_trial, cv=LeaveOneGroupOut(), scoring="roc_auc"
)
print("ROC-AUC of each held-out run:", scores.round(2))

# %%
# Look at the effect
# ------------------
# Imagining a movement weakens the mu rhythm over the opposite motor cortex. The map is
# red over the left hemisphere, where left-hand trials keep more power than right-hand
# ones, and blue over the right. White dots mark the channels whose difference survives
# correction for testing 64 of them.

mu = mi.MorletBandPower(bands={"mu": (10, 14)})
table = mi.compare_conditions(mu, {"left": epochs["left"], "right": epochs["right"]})
figure = mi.plot_scalp_map(table, epochs.info, title="Mu power, left v right hand")
