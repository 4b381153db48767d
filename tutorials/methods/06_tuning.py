"""
Tuning the five methods fairly
==============================

Would the published methods do better with other settings? We let
scikit-learn choose the settings of each, and score that choice on runs
that it has not seen. This does not change the package's defaults.
"""

# %%
# Cut the trials
# --------------
# This person's eye artifacts are part of the question, so they stay in.
# The recordings have no :term:`EOG`, and Fp1 will stand in for it.

import warnings

import matplotlib.pyplot as plt
import mne
import numpy as np
from mne.decoding import Vectorizer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import (
    GridSearchCV,
    KFold,
    LeaveOneGroupOut,
    cross_val_score,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import mne_motorimagery as mi

mne.set_log_level("error")

cap = ["Fp1", "F3", "F4", "C3", "Cz", "C4", "P3", "Pz", "P4"]
runs = []
for path in mne.datasets.eegbci.load_data(
    2, [4, 8, 12], update_path=False
):
    raw = mi.read_recording(path).filter(1, None)
    raw.set_eeg_reference("average").pick(cap)
    cut = {"tmin": 0.5, "tmax": 3.5, "baseline": None, "preload": True}
    runs.append(mne.Epochs(raw, event_id=["T1", "T2"], **cut))

epochs = mne.concatenate_epochs(runs)
X, y, info = epochs.get_data(), epochs.events[:, 2], epochs.info
run_of_trial = np.repeat([0, 1, 2], [len(run) for run in runs])

# %%
# Say what may vary
# -----------------
# Each method gets a pipeline and a few settings, of which the first is
# its default. In a pipeline, a setting is named by its step in lower
# case, two underscores, and the argument. Keep the list short: with 30
# trials to learn from, a long one finds a setting that wins by chance.
# Three seconds of power seldom hold four modes. EMD then gives what is
# left after the last one, with a warning that we silence here.

warnings.filterwarnings("ignore", ".*signals have fewer than")
mu = {"mu": (8, 13)}
methods = {
    "Eye artifacts, then power": (
        [
            mi.EOGGramSchmidt(veog="Fp1", info=info),
            mi.MorletBandPower(info=info, picks=cap[1:]),
        ],
        {"eoggramschmidt__window": [3.0, 1.5]},
    ),
    "Band power": (
        [mi.MorletBandPower(info=info)],
        {"morletbandpower__bands": [None, mu, mu | {"beta": (13, 30)}]},
    ),
    "EMD trend of mu power": (
        [
            mi.MorletBandPower(bands=mu, average=False, info=info),
            mi.EMDTrend(output="trend"),
            Vectorizer(),
        ],
        {"emdtrend__mode": [4, 2, 3]},
    ),
    "DFA": (
        [mi.DFAExponent(info=info)],
        {"dfaexponent__scale_range": [(0.1, 0.63), (0.04, 0.3)]},
    ),
    "Code images": (
        [mi.MultisetCodeImage(info=info)],
        {"multisetcodeimage__interval": [0.05, 0.1, 0.25]},
    ),
}

# %%
# Nest the search
# ---------------
# The best score of a search is too high, because it is the best of
# several. So the search goes inside the cross-validation. It chooses on
# two runs, holding out each in turn, and only the third run scores the
# choice. ``KFold(2)`` does not shuffle, so its halves are those two runs.

outer = {"cv": LeaveOneGroupOut(), "groups": run_of_trial}
scores = {}
for name, (steps, grid) in methods.items():
    model = make_pipeline(
        *steps, StandardScaler(), LogisticRegression(C=0.1)
    )
    search = GridSearchCV(model, grid, scoring="roc_auc", cv=KFold(2))
    scores[name] = [
        cross_val_score(clf, X, y, scoring="roc_auc", **outer).mean()
        for clf in (model, search)
    ]

# %%
# Compare
# -------
# With 45 trials, the :term:`chance level (95%)` is about 0.7, so
# small differences here mean nothing. Tuning helps where a default is far
# from what the data need, and can lose where it only follows the noise.
# Before you adopt a setting, :doc:`test it on more people </study>`.

default, tuned = np.transpose(list(scores.values()))
figure, ax = plt.subplots(figsize=(7, 3), layout="constrained")
ax.plot(default, list(scores), "o", label="default")
ax.plot(tuned, list(scores), "x", markersize=9, label="tuned, nested")
ax.axvline(0.5, color="grey", linestyle="--", label="chance")
ax.set(xlabel="Held-out ROC-AUC, left v right", xlim=(0.3, 1))
ax.invert_yaxis()
figure.legend(loc="outside upper center", ncols=3, frameon=False)
plt.show()
