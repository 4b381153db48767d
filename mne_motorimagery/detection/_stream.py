"""A decoder running on samples as they arrive."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import mne
import numpy as np

from .._inputs.chunks import Chunk, check_chunk, warn_of_dropout
from ..dsp._common import Array
from ._engine import Decoded, Engine
from ._episodes import starts_of


class Command(NamedTuple):
    """The start of an episode.

    Attributes
    ----------
    time : float
        When it was decided, in seconds from the stream's first sample.
    label : int | str
        The class.
    score : float
        The decoder's score at that moment.

    Examples
    --------
    >>> import mne_motorimagery as mi
    >>> mi.Command(time=12.5, label="left", score=0.9).label
    'left'
    """

    time: float
    label: Any
    score: float


@dataclass(frozen=True)
class StreamOutput:
    """What :meth:`DecoderStream.push` returns. It unpacks as ``score, label``.

    Attributes
    ----------
    score : ndarray of shape (n_samples,)
        As from ``decision_function``; 0 where ``valid`` is false.
    label : ndarray of shape (n_samples,)
        As from ``predict``; rest where ``valid`` is false.
    valid : ndarray of bool, shape (n_samples,)
        False during the warm-up and in dropouts.
    commands : list of Command
        The episodes that began in this chunk.
    proba : ndarray of shape (n_samples, n_classes) | None
        As from ``predict_proba``, for a feedback bar; all rest where ``valid`` is
        false. None from a detector that has no classes.

    Examples
    --------
    >>> import mne_motorimagery as mi
    >>> raw = mi.simulate_recording(random_state=0, n_trials=2)
    >>> out = mi.ImageryDetector().stream(raw.info).push(raw.get_data(stop=500))
    >>> print(out.score.shape, out.valid[0], out.valid[-1])
    (500,) False True
    """

    score: Array
    label: Array
    valid: Array
    commands: list[Command]
    proba: Array | None = None

    def __iter__(self) -> Iterator[Array]:
        return iter((self.score, self.label))


class DecoderStream:
    """A decoder running on samples as they arrive. Made by the decoder's ``stream``.

    The results equal the decoder's causal offline ones, whatever the chunk size, and
    the memory in use does not grow.

    Attributes
    ----------
    delay : float
        About how many seconds the score lags the EEG it describes. A command comes
        later still, by the decoder's dwell time or minimum duration.
    warmup : float
        The seconds before the first valid score, at the start and after a dropout.
    n_dropouts : int
        How many dropouts there have been.

    Examples
    --------
    >>> import numpy as np
    >>> import mne_motorimagery as mi
    >>> raw = mi.simulate_recording(random_state=0, n_trials=4, effect=0.8)
    >>> commands = []
    >>> stream = mi.ImageryDetector().stream(raw.info, callback=commands.append)
    >>> for chunk in np.array_split(raw.get_data(), 400, axis=1):
    ...     score, label = stream.push(chunk)
    >>> len(commands) == len(mi.ImageryDetector().detect(raw)) > 0
    True
    """

    def __init__(
        self,
        info: mne.Info,
        start: Callable[[], Engine],
        labels: Array,
        callback: Callable[[Command], object] | None,
        has_probabilities: bool,
    ) -> None:
        if callback is not None and not callable(callback):
            raise TypeError(f"callback={callback!r} must be a function of a Command.")
        self._start, self._engine = start, start()
        self.delay, self.warmup = self._engine.scorer.delay, self._engine.scorer.warmup
        self._sfreq, self._n_channels = info["sfreq"], info["nchan"]
        self._labels, self._callback = labels, callback
        self._has_probabilities = has_probabilities
        self.n_dropouts = 0

    def push(self, chunk: Array | Chunk) -> StreamOutput:
        """Decode the next samples, and hand any commands to the callback.

        A chunk with NaN or infinity is a dropout: it warns, ends any episode and gives
        no command. So is a stretch in which no channel changes, which warns once it has
        lasted a second. For samples that never arrived, push NaN in their place.

        Parameters
        ----------
        chunk : ndarray of shape (n_channels, n_samples) | Chunk
            The next samples of every channel in ``info``, in any one unit, or what a
            source gave.

        Returns
        -------
        StreamOutput
            The score and label of each sample pushed.
        """
        x = check_chunk(chunk, self._n_channels)[self._engine.scorer.picks]
        first = self._engine.n_seen
        if isinstance(chunk, Chunk) and chunk.restart:
            self._engine = self._start()
            self._engine.n_seen = first
        engine = self._engine
        before, n_dropouts = int(engine.latest.states[0]), engine.n_dropouts
        if np.isfinite(x).all():
            found = engine.advance(x)
            self.n_dropouts += engine.n_dropouts - n_dropouts
        else:
            found = Decoded.blank(x.shape[1], len(self._labels) - 1)
            engine.skip(x.shape[1])
            if engine.n_dropouts > n_dropouts:
                self.n_dropouts += 1
                warn_of_dropout("NaN or infinity", first / self._sfreq)
        labels, scores = self._labels[found.states], found.scores()
        commands = [
            Command((first + k) / self._sfreq, labels.item(k), scores.item(k))
            for k in starts_of(found.states, before).tolist()
        ]
        if self._callback is not None:
            for command in commands:
                self._callback(command)
        proba = found.probabilities() if self._has_probabilities else None
        valid = ~np.isnan(found.evidence[:, 0])
        return StreamOutput(scores, labels, valid, commands, proba)
