"""
Comparing with CSP and tangent space
====================================

Score several pipelines on the same held-out runs, and see how easily a leak produces a
score from nothing.
"""

# %%
import matplotlib.pyplot as plt
import mne
import numpy as np
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import LeaveOneGroupOut, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import mne_motorimagery as mi

mne.set_log_level("error")

cap = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2"


def load(subject, band):
    runs = []
    for path in mne.datasets.eegbci.load_data(subject, [4, 8, 12], update_path=False):
        raw = mi.standardize_montage(mne.io.read_raw(path, preload=True))
        raw.pick(cap.split()).filter(*band).set_eeg_reference("average")
        runs.append(mne.Epochs(raw, None, ["T1", "T2"], 0.5, 3.5, None, preload=True))
    epochs = mne.concatenate_epochs(runs)
    return (
        epochs.get_data(),
        epochs.events[:, 2],
        np.repeat([0, 1, 2], [len(r) for r in runs]),
    )


def score(model, X, y, runs):
    folds = LeaveOneGroupOut()
    return cross_val_score(model, X, y, groups=runs, cv=folds, scoring="roc_auc").mean()


# %%
# The same folds for all
# ----------------------
# CSP and pyRiemann want arrays filtered to 8-32 Hz. Our steps take arrays too, given
# the sampling rate, and choose their own bands.

csp = make_pipeline(mne.decoding.CSP(6), LinearDiscriminantAnalysis())
tangent = make_pipeline(Covariances("oas"), TangentSpace(), LogisticRegression())
dfa = make_pipeline(
    mi.DFAExponent(sfreq=160), StandardScaler(), LogisticRegression(C=0.1)
)
models = {
    "DFA": (dfa, (1, None)),
    "CSP + LDA": (csp, (8, 32)),
    "tangent space": (tangent, (8, 32)),
    "MotorImageryClassifier": (mi.MotorImageryClassifier(sfreq=160), (1, None)),
}
subjects = [7, 8, 9, 10]
scores = [
    [score(model, *load(s, band)) for model, band in models.values()] for s in subjects
]

# %%
# Each line is one person, none of whom helped to design the classifier. People differ
# far more than the three better pipelines do, and the ranking changes from one person
# to the next. So compare within people, over many of them, as :doc:`/results` does.

figure, ax = plt.subplots(figsize=(8.5, 4), layout="constrained")
colours = ["#0072B2", "#D55E00", "#009E73", "#CC79A7"]
for subject, row, colour in zip(subjects, scores, colours, strict=True):
    ax.plot(list(models), row, "o-", color=colour, label=f"S{subject:03}")
ax.axhline(0.5, color="black", linestyle="--", label="chance")
ax.set_ylabel("ROC-AUC, left v right")
figure.legend(loc="outside right center")
plt.show()

# %%
# A leak
# ------
# With shuffled labels there is nothing to find. Yet CSP fitted to all trials, before
# the folds are cut, scores far above chance. Inside the pipeline it does not.

X, y, runs = load(7, (8, 32))
leaky, honest = [], []
for seed in range(10):
    shuffled = np.random.default_rng(seed).permutation(y)
    features = mne.decoding.CSP(6).fit_transform(X, shuffled)
    leaky.append(score(LinearDiscriminantAnalysis(), features, shuffled, runs))
    honest.append(score(csp, X, shuffled, runs))
print(f"Fitted before the folds: {np.mean(leaky):.2f}; inside: {np.mean(honest):.2f}")
