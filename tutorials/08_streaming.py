"""
Streaming
=========

Train a decoder on two runs, then feed it a third in chunks of 100 ms, as an amplifier
would, and receive commands.
"""

# %%
# Train
# -----
# The data stay unfiltered: MNE's filters look ahead, which a live system cannot do, and
# the default classifier needs none.

import mne
import numpy as np

import mne_motorimagery as mi

mne.set_log_level("error")

cap = "F3 Fz F4 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2"
paths = mne.datasets.eegbci.load_data(7, [4, 8, 12], update_path=False)
raws = [mi.standardize_montage(mne.io.read_raw(p, preload=True)) for p in paths]
for raw in raws:
    raw.pick(cap.split()).annotations.rename(
        {"T0": "rest", "T1": "left", "T2": "right"}
    )
decoder = mi.SlidingWindowDecoder().fit(raws[:2], labels=["left", "right"])

# %%
# Push chunks
# -----------
# The callback is where a program would drive its device.

live = raws[2].crop(0, 60, include_tmax=False)
chunks = np.split(live.get_data(), 600, axis=1)
stream = decoder.stream(
    live.info, callback=lambda command: print(f"{command.time:5.1f} s  {command.label}")
)
print(f"Warm-up {stream.warmup:.1f} s, delay {stream.delay:.1f} s")
scores = np.concatenate([stream.push(chunk).score for chunk in chunks])

# %%
# The stream gives what the offline call gives, so a recording is a true test of it. A
# hand's probability rises in its shaded tasks, and gives a command once it has stayed
# above the threshold. Some tasks are missed, and two commands come after a task ends.

print("Same as offline:", np.allclose(scores, decoder.decision_function(live)))
figure = mi.plot_detection(decoder, live)

# %%
# Dropouts
# --------
# A chunk with NaN warns and gives no command. After its warm-up, the stream is back.

valid = [stream.push(np.full_like(chunks[0], np.nan)).valid.any()]
valid += [stream.push(chunk).valid.any() for chunk in chunks[:12]]
print("".join("+" if flag else "." for flag in valid))

# %%
# With EOG channels, put ``mi.EOGGramSchmidt(mode="sliding").stream(info)`` in front and
# push its output into the decoder. For an LSL amplifier there is a ready command; see
# :doc:`/command_line`.
