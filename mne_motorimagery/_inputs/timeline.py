"""Where the tasks, the rest and the unusable stretches of a recording lie."""

from typing import Any, NamedTuple

import numpy as np
from mne.io import BaseRaw

from ..dsp._common import Array, Span
from .labels import Labels
from .params import check_number
from .spans import annotated_spans, continuous_spans

# An event that is held this long is a state with a duration, and a shorter one a cue.
HELD_SECONDS = 0.5
UNUSED = -1


class Cue(NamedTuple):
    """An event's samples, its label, and that label's position, where 0 is rest."""

    start: int
    stop: int
    label: Any
    code: int


class Timeline:
    """A recording's labelled events and its usable spans, in samples.

    An event with no duration lasts ``task_duration`` seconds, or until the next.
    """

    def __init__(
        self, raw: BaseRaw, labels: Labels, task_duration: float | None = None
    ) -> None:
        self.sfreq, self.n_times = raw.info["sfreq"], int(raw.n_times)
        self.usable: list[Span] = continuous_spans(raw, omit_bad=True)
        self._names_rest = 0 in map(labels.position, labels.meanings)
        # An event that two sources report counts once, with the longer duration.
        stops = {
            (start, labels.of_event[text]): stop
            for start, stop, text in sorted(annotated_spans(raw))
            if text in labels.of_event
        }
        self.cues = [
            Cue(start, stop, label, labels.position(label))
            for (start, label), stop in stops.items()
        ]
        least = HELD_SECONDS * self.sfreq
        self.has_durations = all(cue.stop - cue.start >= least for cue in self.cues)
        if task_duration is not None:
            seconds = check_number("task_duration", task_duration, open=True)
            starts = np.array([cue.start for cue in self.cues])
            for k, cue in enumerate(self.cues):
                if cue.stop - cue.start < least:
                    following = starts[starts > cue.start].min(initial=self.n_times)
                    stop = min(cue.start + round(seconds * self.sfreq), int(following))
                    self.cues[k] = cue._replace(stop=stop)

    @property
    def tasks(self) -> list[Cue]:
        """The cues that are not rest."""
        return [cue for cue in self.cues if cue.code]

    def class_of_samples(self) -> Array:
        """Return each sample's class. If rest has a label, other time is `UNUSED`."""
        truth = np.full(self.n_times, UNUSED if self._names_rest else 0)
        # Tasks are written last, so they win over a rest that overlaps them.
        for start, stop, _, code in sorted(self.cues, key=lambda cue: cue.code):
            truth[start:stop] = code
        return truth
