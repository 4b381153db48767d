"""
Adding the plugin to a script you have
======================================

What if MNE cannot place my amplifier's channels? A few added lines
repair the names, pick a region of the scalp and compute a feature.
"""

# %%
# A recording with messy names
# ----------------------------
# We give 19 channels of an eyes-closed PhysioNet run the kind of names
# that turn up in practice. They have prefixes, references, the old
# temporal names, and a Cyrillic letter that looks like a Latin C. One
# more channel is bipolar, which means the difference of two electrodes.

import textwrap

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
padded = "F7.. F3.. Fz.. F4.. F8.. Cz.. C4.. P3.. Pz.. P4.. O1.. O2.."
raw = mne.set_bipolar_reference(
    raw, "Fpz.", "Cz..", "Fpz-Cz", drop_refs=False
)
raw.pick([*messy, *padded.split(), "Fpz-Cz"]).rename_channels(messy)
print(textwrap.fill(", ".join(raw.ch_names)))

# %%
# Repair the names
# ----------------
# :func:`~mne_motorimagery.standardize_montage` gives each electrode its
# standard name and position. Channels called EOG, EMG, ECG or Trigger
# would get their types too. The bipolar channel is no single electrode,
# so it keeps its name, and a warning says so.

raw = mi.standardize_montage(raw)
print(textwrap.fill(", ".join(raw.ch_names)))
print("Temporal:", mi.pick_region(raw.info, "temporal"))

# %%
# Each electrode now has its place. We look at the head from above.

raw.copy().drop_channels("Fpz-Cz").plot_sensors(
    show_names=True, sphere="auto"
)

# %%
# Compute a feature
# -----------------
# A feature step takes a whole Raw as one trial. Like MNE, it leaves out
# the channels that are marked bad. The values are the natural logarithm
# of the power in V², so they are negative, and higher means stronger.

raw.info["bads"] = ["Fpz-Cz"]
step = mi.MorletBandPower(bands={"alpha": (8, 12)})
alpha = step.set_output(transform="pandas").fit_transform(raw).iloc[0]
for name in ("Fp1_alpha", "C3_alpha", "O1_alpha"):
    print(f"{name}: {alpha[name]:.1f}")

# %%
# The positions are right if the map makes sense. With the eyes closed,
# alpha power is highest (yellow) at the back of the head.

mi.plot_scalp_map(alpha.to_numpy(), raw.info, label="Alpha power (ln V²)")
