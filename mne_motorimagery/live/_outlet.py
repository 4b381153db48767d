"""A stream's episodes, as records and through LSL."""

from typing import Any

import numpy as np

from ..detection._stream import StreamOutput
from ._lsl import import_lsl


class EpisodeOutlet:
    """Report where a stream's episodes start and end, and publish that through LSL.

    This is how the ``stream`` command speaks. Publishing needs the ``lsl`` extra, and
    can be reached from every network that the machine is on.

    Parameters
    ----------
    decoder : CommandDecoder | ImageryDetector
        This or any other continuous decoder, whose stream's outputs will be pushed.
    markers : str | None
        The name of an LSL marker stream, for ``left/start``, ``left/end`` and so on.
    probabilities : str | None
        The name of an LSL stream with a channel for rest and for each class.

    Examples
    --------
    >>> import mne_motorimagery as mi
    >>> raw = mi.simulate_recording(random_state=0, n_trials=4, effect=0.8)
    >>> detector = mi.ImageryDetector()
    >>> output = detector.stream(raw.info).push(raw.get_data())
    >>> records = mi.EpisodeOutlet(detector).push(output, raw.info["sfreq"])
    >>> [(record["label"], record["event"]) for record in records[:2]]
    [('imagery', 'start'), ('imagery', 'end')]
    """

    def __init__(
        self,
        decoder: Any,
        *,
        markers: str | None = None,
        probabilities: str | None = None,
    ) -> None:
        if probabilities is not None and not hasattr(decoder, "predict_proba"):
            raise ValueError(
                f"{type(decoder).__name__} has no probabilities to publish."
            )
        self._labels, self._names = decoder.state_labels(), decoder.state_names()
        self._markers = _outlet(markers, "Markers", "string", ["episode"])
        self._proba = _outlet(probabilities, "Probabilities", "float32", self._names)
        self._n_samples = self._state = self._start = 0
        self._sfreq, self._published = 1.0, np.zeros(len(self._names))
        self._origin: float | None = None

    def push(
        self, output: StreamOutput, sfreq: float, time: float | None = None
    ) -> list[dict[str, Any]]:
        """Take the stream's next output.

        Parameters
        ----------
        output : StreamOutput
            What the stream's ``push`` returned.
        sfreq : float
            The sampling rate in hertz.
        time : float | None
            The chunk's LSL time, to stamp what is published. By default that is now.

        Returns
        -------
        list of dict
            A record for each start and end, with the ``event``, the ``label``, the
            ``onset`` in seconds, and a start's ``score`` or an end's ``duration``.
        """
        first, records, self._sfreq = self._n_samples, [], sfreq
        if time is not None:
            self._origin = time - first / sfreq
        states = (output.label[:, np.newaxis] == self._labels).argmax(axis=1)
        for k in np.flatnonzero(np.diff(states, prepend=self._state)).tolist():
            records += self._change(int(states[k]), first + k, output.score.item(k))
        if self._proba is not None and output.proba is not None:
            rows = np.vstack([self._published, output.proba])
            for k in np.flatnonzero(np.diff(rows, axis=0).any(axis=1)).tolist():
                self._proba.push_sample(
                    rows[k + 1].astype("f4"), self._stamp(first + k)
                )
            self._published = rows[-1]
        self._n_samples += len(states)
        return records

    def close(self) -> list[dict[str, Any]]:
        """End an episode that is still open.

        Returns
        -------
        list of dict
            Its record, if there is one.
        """
        return self._change(0, self._n_samples, 0.0)

    def _change(self, state: int, sample: int, score: float) -> list[dict[str, Any]]:
        duration = (sample - self._start) / self._sfreq
        ends = [self._announce("end", sample, duration=duration)] if self._state else []
        self._state, self._start = state, sample
        return [*ends, self._announce("start", sample, score=score)] if state else ends

    def _stamp(self, sample: int) -> float:
        """Return a sample's LSL time; a replay has none, and 0 means now."""
        return 0.0 if self._origin is None else self._origin + sample / self._sfreq

    def _announce(self, event: str, sample: int, **figures: float) -> dict[str, Any]:
        name = self._names[self._state]
        if self._markers is not None:
            self._markers.push_sample([f"{name}/{event}"], self._stamp(sample))
        figures = {"onset": self._start / self._sfreq, **figures}
        return {"event": event, "label": name} | {
            k: round(v, 6) for k, v in figures.items()
        }


def _outlet(name: str | None, kind: str, dtype: str, channels: list[str]) -> Any:
    if name is None:
        return None
    lsl = import_lsl()
    description = lsl.StreamInfo(name, kind, len(channels), 0.0, dtype, f"mi-{name}")
    description.set_channel_names(channels)
    return lsl.StreamOutlet(description)
