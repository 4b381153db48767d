"""
Band power and skeletons
========================

See where and when imagery changes the wavelet spectrum, then follow its strongest
ridges over time.
"""

# %%
import mne

import mne_motorimagery as mi

mne.set_log_level("error")

cap = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2"


def read(subject, runs):
    paths = mne.datasets.eegbci.load_data(subject, runs, update_path=False)
    raw = mne.concatenate_raws([mne.io.read_raw(path, preload=True) for path in paths])
    return mi.standardize_montage(raw).pick(cap.split()).filter(1, None)


# %%
# The change from rest
# --------------------
# Each panel is one electrode, seen from above with the nose at the top; the cue is at
# time 0. While this person imagines the right fist, a blue stripe near 12 Hz appears at
# C3, over the left motor cortex: the mu rhythm has weakened. The dark blue at low
# frequencies at Fp1 and Fp2 is the eyes: there are fewer blinks during the task.

raw = read(7, [4, 8, 12]).set_eeg_reference("average")
raw.annotations.rename({"T0": "rest", "T1": "left", "T2": "right"})
task = mne.Epochs(raw, None, "right", -1, 4, None, preload=True)
rest = mne.Epochs(raw, None, "rest", 1, 4, None, preload=True)
figure = mi.plot_tfr_change(task, rest, vmax=6)

# %%
# The skeleton
# ------------
# At each instant the skeleton keeps the two strongest maxima over frequency. The
# strongest is coloured by its band, and the second is grey. Delta would win nearly
# always, so we start at 5 Hz. At C3 the ridge then stays in the mu band most of the
# time, with short visits to theta and beta. Single tasks, shaded, leave no clear mark.

bands = {"theta": (5, 8), "mu": (8, 14), "beta": (14, 30)}
skeleton = mi.compute_skeleton(raw, bands=bands, picks="C3", decim=4)
figure = mi.plot_skeleton(skeleton, cues=raw, duration=42)

# %%
# Dominance as a feature
# ----------------------
# :class:`~mne_motorimagery.WaveletSkeleton` gives the share of time that each band
# holds the strongest ridge. At O1, closing the eyes hands it from delta to alpha.

step = mi.WaveletSkeleton(picks="O1").set_output(transform="pandas")
for state, run in (("open", 1), ("closed", 2)):
    print(f"Eyes {state}:", step.fit_transform(read(1, [run])).round(2), sep="\n")
