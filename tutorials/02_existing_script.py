"""
Adding the plugin to a script you have
======================================

Clinical amplifiers write channel names that MNE cannot place. Three added lines repair
the names, pick a region and compute a feature.
"""

# %%
# A recording with messy names
# ----------------------------
# We give 19 channels of an eyes-closed PhysioNet run the kind of names that turn up in
# practice: prefixes, references, the old temporal names, and a Cyrillic letter that
# looks like a Latin C. One more channel is bipolar.

import mne

import mne_motorimagery as mi

mne.set_log_level("error")

(path,) = mne.datasets.eegbci.load_data(1, [2], update_path=False)
raw = mne.io.read_raw(path, preload=True).filter(1, None)
messy = {
    "Fp1.": "EEG Fp1-Ref",
    "Fp2.": "FP2-LE",
    "C3..": "\N{CYRILLIC CAPITAL LETTER ES}3-A1",
    "T7..": "T3",
    "T8..": "T4",
    "P7..": "T5",
    "P8..": "T6",
}
padded = [
    "F7..",
    "F3..",
    "Fz..",
    "F4..",
    "F8..",
    "Cz..",
    "C4..",
    "P3..",
    "Pz..",
    "P4..",
]
raw = mne.set_bipolar_reference(raw, "Fpz.", "Cz..", "Fpz-Cz", drop_refs=False)
raw.pick([*messy, *padded, "O1..", "O2..", "Fpz-Cz"]).rename_channels(messy)
print(raw.ch_names)

# %%
# The added lines
# ---------------
# ``Fpz-Cz`` is the difference of two electrodes, so it is not passed off as Fpz. It
# keeps its name, and a warning says so. Channels called EOG, EMG, ECG or Trigger would
# get their types here too.

raw = mi.standardize_montage(raw)
print(raw.ch_names)
print(mi.pick_region(raw.info, "temporal"))

# %%
# To a feature step, a Raw is one trial. Like MNE, the step leaves out bad channels.

raw.info["bads"] = ["Fpz-Cz"]
step = mi.MorletBandPower(bands={"alpha": (8, 12)}).set_output(transform="pandas")
alpha = step.fit_transform(raw)
print(alpha[["Fp1_alpha", "C3_alpha", "O1_alpha"]].round(1))

# %%
# The positions are right if the map makes sense: with the eyes closed, alpha power is
# highest (yellow) at the back of the head.

figure = mi.plot_scalp_map(
    alpha.iloc[0].to_numpy(), raw.info, label="Alpha power (ln V²)"
)
