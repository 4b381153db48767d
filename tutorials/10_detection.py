"""
Detecting any imagery without calibration
=========================================

Can we tell that someone is imagining a movement, with no cue and no
training? We try the published :ref:`EMD rule <emd>` and the detector
beside it, and see why a hit rate alone says nothing.
"""

# %%
import mne
import numpy as np

import mne_motorimagery as mi

mne.set_log_level("error")


def read(run):
    (path,) = mne.datasets.eegbci.load_data(4, [run], update_path=False)
    return mi.standardize_montage(mne.io.read_raw(path, preload=True))


raw = mne.concatenate_raws([read(run) for run in (4, 8, 12)])
raw.annotations.rename({"T0": "rest", "T1": "left", "T2": "right"})

# %%
# The published rule
# ------------------
# From the top, the panels show the EEG, the strength of its alpha and
# delta bands, one mode of each, and how fast those change. A mode is one
# of the oscillations into which empirical mode decomposition (EMD) splits
# a signal. The rule fires (green) where alpha rises while delta falls. It
# does so both inside the shaded tasks and outside them.

rule = mi.EMDImageryDetector()
mi.plot_detection(rule, raw)

# %%
# The detector beside it
# ----------------------
# The score of :class:`~mne_motorimagery.ImageryDetector` climbs during
# the tasks and drops between them, so most episodes begin inside a task.
# It does best on this person, partly because they blink at rest.
# :ref:`The results page <results-detection>` shows what is typical.

detector = mi.ImageryDetector()
mi.plot_detection(detector, raw)

# %%
# Why a hit rate misleads
# -----------------------
# A metronome that ticks every three seconds hits every task. So would
# the same ticks shifted to a random time, which is what the chance level
# in brackets shows. A detector is good only if it has more hits and
# fewer false alarms than its own chance level.


def show(name, episodes):
    scores = mi.score_detections(episodes, raw)
    print(
        f"{name:16} hit rate {scores.hit_rate:.2f} "
        f"({scores.chance_hit_rate:.2f}), false alarms a minute "
        f"{scores.false_alarms_per_minute:.1f} "
        f"({scores.chance_false_alarms_per_minute:.1f})"
    )


ticks = np.arange(0, raw.times[-1] - 1, 3)
show("Metronome", mne.Annotations(ticks, 1, "imagery"))
show("EMD rule", rule.detect(raw))
show("ImageryDetector", detector.detect(raw))

# %%
# Choosing the false-alarm rate
# -----------------------------
# The detector also fires in a person who only rests, as in PhysioNet's
# run 1. ``fit`` on such a recording raises the threshold until it gives a
# chosen rate, here three false alarms a minute. That costs many hits. The
# short pauses between the tasks had few false alarms to begin with, and
# those do not fall.

rest = read(1)
strict = mi.ImageryDetector(false_alarm_rate=3).fit(rest)
for name, own in (("Default", detector), ("Strict", strict)):
    show(name, own.detect(raw))
    print(
        f"{'':16} {len(own.detect(rest))} episodes in the minute of rest"
    )
