"""
Code images, from EMG labels to commands
========================================

Label a recording by its EMG, turn the trials into code images, and decode a new
recording into commands. The data are simulated, with a strong effect. For real grasps,
see :ref:`results-real-movement`.
"""

# %%
# Labels from the muscles
# -----------------------
# By default a trial ends at the muscle's onset, so that a classifier cannot see the
# movement. Reference trials lie far from any activity.

import tempfile
from pathlib import Path

import mne

import mne_motorimagery as mi

mne.set_log_level("error")

train = mi.simulate_recording(random_state=0, executed=True, effect=0.7)
epochs = mi.make_emg_epochs(train)
print(epochs.metadata.head())

# %%
# Look at the labels before you train on them. Each line should stand at the start of a
# burst, and each reference trial should lie where both muscles rest.

figure = mi.plot_emg_onsets(train, epochs, duration=60)

# %%
# Here each arm has a sensor and so a class. If your sensors watch the same movement,
# make "any of these muscles" one class.

print(mi.make_emg_epochs(train, combine=True).event_id)

# %%
# The training set is an ordinary Epochs file, and its images make a labelled table.

with tempfile.TemporaryDirectory() as folder:
    epochs.save(Path(folder) / "training-epo.fif")
    epochs = mne.read_epochs(Path(folder) / "training-epo.fif")
print(mi.MultisetCodeImage().fit(epochs).to_data_frame(epochs).iloc[:3, :7])

# %%
# The images
# ----------
# To see the full effect, look at the movement itself. A code lists the four bands by
# how much their energy changed, and ``0000`` means that none changed much. That null
# code is the commonest in every class. The codes that start with 2, the mu band, fade
# at C4 for the left hand and at C3 for the right.

during = mi.make_emg_epochs(train, tmin=0, tmax=2.5)
figure = mi.plot_code_images(during, picks=["C3", "Cz", "C4"])

# %%
# Commands
# --------
# The decoder learns from annotations, which we make from the EMG alone. Boosting gives
# the largest weights to C3 and C4, the two bright spots.

bursts = epochs["active"].metadata
train.set_annotations(mne.Annotations(bursts["onset"], bursts["duration"], "move"))
decoder = mi.SlidingWindowDecoder(mi.CodeImageClassifier(), window=1.5, lag=1.0).fit(
    train
)
weights = decoder.estimator_.channel_weights_
figure = mi.plot_scalp_map(weights, train.info, label="Channel weight")

# %%
# On a new recording, each stable decision reaches our callback once.

test = mi.simulate_recording(random_state=1, n_trials=20, executed=True, effect=0.7)
commands = []
decoder.stream(test.info, callback=commands.append).push(test.get_data())
print(*commands[:3], sep="\n")

scores = mi.score_detections(decoder.detect(test), test)
for name in ("hit_rate", "false_alarms_per_minute"):
    print(
        f"{name}: {scores[name]:.2f} (chance {scores['chance_' + name]:.2f}; simulated)"
    )
