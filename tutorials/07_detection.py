"""
Detection without calibration
=============================

Find imagery in continuous EEG with no cue and no training, and see why a hit rate
alone says nothing.
"""

# %%
import mne
import numpy as np
import pandas as pd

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
# The rule fires (green) where the alpha mode rises while the delta mode falls. It does
# so inside the shaded tasks and outside them.

rule = mi.EMDImageryDetector()
figure = mi.plot_detection(rule, raw)

# %%
# A detector that works
# ---------------------
# The score of :class:`~mne_motorimagery.ImageryDetector` climbs during the tasks and
# drops between them, so most episodes begin inside a task. This is the person on whom
# it does best, partly because of blinks at rest; see :doc:`/results` for the others.

detector = mi.ImageryDetector()
figure = mi.plot_detection(detector, raw)

# %%
# Why a hit rate misleads
# -----------------------
# A metronome that fires every three seconds hits every task. So would the same ticks
# shifted at random, which is what the chance rows show. Only a hit rate above its
# own chance level, with fewer false alarms than chance, means anything.

detections = {
    "metronome": mne.Annotations(np.arange(0, raw.times[-1] - 1, 3), 1, "imagery"),
    "published rule": rule.detect(raw),
    "ImageryDetector": detector.detect(raw),
}
table = pd.DataFrame(
    {k: mi.score_detections(found, raw) for k, found in detections.items()}
)
rows = ["hit_rate", "false_alarms_per_minute"]
print(table.loc[[prefix + row for row in rows for prefix in ("", "chance_")]].round(2))

# %%
# Choosing the false-alarm rate
# -----------------------------
# A minute of rest sets the threshold for a chosen rate, here three a minute of pure
# rest. That is stricter than the default, and it costs many hits.

detector = mi.ImageryDetector(false_alarm_rate=3).fit(read(1))
scores = mi.score_detections(detector.detect(raw), raw)
print(f"Threshold {detector.threshold_:.2f}")
for row in rows:
    print(f"{row}: {scores[row]:.2f} (chance {scores['chance_' + row]:.2f})")
