"""The interface that the continuous decoders share."""

from collections.abc import Callable
from typing import Any

import mne
import numpy as np
from mne.io import BaseRaw
from sklearn.base import BaseEstimator

from .._inputs.picks import Picks, resolve_picks
from .._inputs.signals import Signals
from .._inputs.spans import to_annotations, true_spans
from .._inputs.work import Verbose, progress
from ..channels._sites import electrode_sites
from ..dsp._common import Array, slices
from ._episodes import EpisodeRule
from ._stream import Command, DecoderStream, Scorer

_PIECE_SECONDS = 30


class ContinuousDecoder(BaseEstimator):
    """A decoder of continuous EEG. Offline, it pushes the data through a stream."""

    picks: Picks
    verbose: Verbose

    def decision_function(self, raw: BaseRaw) -> Array:
        """Score every sample; higher means more like a task.

        Parameters
        ----------
        raw : Raw
            The recording. Joined runs are decoded one by one.

        Returns
        -------
        ndarray of shape (n_times,)
            The scores. They are 0 in a warm-up, a dropout or a ``BAD_`` span.
        """
        return self._decode(raw)[0]

    def predict(self, raw: BaseRaw) -> Array:
        """Label every sample.

        Parameters
        ----------
        raw : Raw
            The recording.

        Returns
        -------
        ndarray of shape (n_times,)
            From a detector, 1 in an episode and 0 outside. From a trained decoder, the
            class of the episode or the rest class.
        """
        states = self._decode(raw)[1]
        return self._labels()[states]

    def detect(self, raw: BaseRaw) -> mne.Annotations:
        """Find the episodes.

        Parameters
        ----------
        raw : Raw
            The recording.

        Returns
        -------
        Annotations
            The episodes, named ``imagery`` or by their class, ready for
            ``raw.set_annotations``.
        """
        states = self._decode(raw)[1]
        spans = true_spans(states)
        return to_annotations(raw, spans, [self._describe(states[a]) for a, _ in spans])

    def stream(
        self, info: mne.Info, *, callback: Callable[[Command], object] | None = None
    ) -> DecoderStream:
        """Start decoding samples as they arrive.

        Parameters
        ----------
        info : mne.Info
            The channels and sampling rate of the chunks to come.
        callback : callable | None
            Called with a :class:`Command` when an episode begins. Its exceptions reach
            the caller of ``push``.

        Returns
        -------
        DecoderStream
            The stream, with its own state.
        """
        if not isinstance(info, mne.Info):
            raise TypeError(f"stream takes an mne.Info, not {type(info).__name__}.")
        scorer = self._scorer(info)
        rule = self._rule(scorer.hop / info["sfreq"])
        return DecoderStream(info, scorer, rule, self._labels(), callback)

    def _scorer(self, info: mne.Info) -> Scorer:
        raise NotImplementedError

    def _rule(self, step: float) -> EpisodeRule:
        raise NotImplementedError

    def _labels(self) -> Array:
        """Return the label of each state, rest first."""
        return np.array([0, 1])

    def _describe(self, state: int) -> str:
        return "imagery"

    def _electrodes(self, info: mne.Info) -> dict[str, int]:
        """Map the standard name of each picked electrode to its channel."""
        names = electrode_sites(info)
        picks = resolve_picks(self.picks, info.ch_names, info)
        return {name: k for k in reversed(picks) if (name := names[k])}

    def _open(self, raw: Any) -> Signals:
        signals = open_raw(raw, self)
        scorer = self._scorer(raw.info)
        signals.picks = scorer.picks
        least = round(scorer.warmup * raw.info["sfreq"])
        signals.long_spans(least, "the decoder's warm-up", "")
        signals.check_values(signals.picks)
        return signals

    def _decode(self, raw: BaseRaw) -> tuple[Array, Array]:
        """Return the score and the state of every sample."""
        scores, states = self._run(self._open(raw))
        return np.nan_to_num(scores), states

    def _run(self, signals: Signals) -> tuple[Array, Array]:
        """Return the scores, NaN where there is none, and the states."""
        scores, states = (
            np.full(signals.n_times, np.nan),
            np.zeros(signals.n_times, int),
        )
        size = round(_PIECE_SECONDS * (signals.sfreq or 0))
        pieces = [
            (origin, start + part.start, start + part.stop)
            for origin, end in signals.spans
            for start, stop in signals.good_spans
            if origin <= start < end
            for part in slices(stop - start, 1, size)
        ]
        segment, reached = -1, 0
        title = type(self).__name__
        for origin, start, stop in progress(pieces, len(pieces), title, self.verbose):
            if origin != segment:
                stream, segment, reached = self.stream(signals.info), origin, origin
            if start > reached:
                stream._skip(start - reached)
            x = signals.read(signals.picks, span=(start, stop))[0]
            scores[start:stop], states[start:stop] = stream._advance(x)
            reached = stop
        return scores, states


def open_raw(raw: Any, owner: object) -> Signals:
    """Require a Raw."""
    if not isinstance(raw, BaseRaw):
        raise TypeError(
            f"{type(owner).__name__} takes a continuous Raw, not {type(raw).__name__}. "
            "Wrap an array in mne.io.RawArray, or push it into stream(info)."
        )
    return Signals(raw)
