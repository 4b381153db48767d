"""
Removing eye artifacts
======================

Clean a recording with the published method and with the adaptive one. The data are
simulated, so the clean EEG is known and the error can be measured.
"""

# %%
# Filter the EOG too
# ------------------
# ``raw.filter`` skips EOG channels unless ``picks`` names them, and the published
# method needs high-passed references.

import mne
import numpy as np

import mne_motorimagery as mi

mne.set_log_level("error")

raw, truth = mi.simulate_recording(random_state=0, n_trials=10, return_truth=True)
raw.filter(1, None, picks=["eeg", "eog"])
clean_eeg = truth["clean"].filter(1, None).get_data("eeg")

# %%
# The published method
# --------------------
# Each blink is a tall spike in the vertical EOG, at the bottom, and in grey in the
# frontal channels. The blue, cleaned traces run through them.

cleaned = raw.copy().apply_eog_gram_schmidt()
figure = mi.plot_eog_removal(raw, cleaned, picks=["Fp1", "F7", "Cz"], start=5)

# %%
# What else is removed
# --------------------
# In three seconds, some brain signal correlates with the EOG by accident, and goes with
# it. The adaptive method lets the coefficients change only as fast as the data support,
# and leaves a much smaller error.

results = {"uncorrected": raw}
for method in ("sequential", "joint", "adaptive"):
    results[method] = mi.EOGGramSchmidt(method=method).apply(raw)
for name, result in results.items():
    error = np.std(result.get_data("eeg") - clean_eeg) / np.std(clean_eeg)
    print(f"{name:12} error {error:.2f} of the clean EEG (simulated)")

# %%
# Without EOG
# -----------
# ``veog="auto"`` finds the blinks in the EEG and builds its own reference. It leaves
# sideways eye movements in. Frontal electrodes can also stand in for the EOG, but the
# brain activity that they record is then removed from every other channel.

eeg = raw.copy().pick("eeg")
auto = mi.EOGGramSchmidt(veog="auto").fit(eeg)
print(f"{auto.n_blinks_} blinks found")
frontal = mi.EOGGramSchmidt(veog="Fp1", heog=("F7", "F8"), method="adaptive")
fz = clean_eeg[raw.ch_names.index("Fz")]
for name, result in (
    ("uncorrected", raw),
    ("EOG", results["adaptive"]),
    ("auto", auto.apply(eeg)),
    ("Fp1, F7, F8", frontal.apply(eeg)),
):
    print(f"{name:12} error at Fz {np.std(result.get_data('Fz') - fz) / fz.std():.2f}")
