"""Eye-artifact removal."""

from collections.abc import Callable, Iterator
from math import inf
from typing import Any, NamedTuple, TypeVar

import mne
import numpy as np
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from .._inputs.docs import fill_doc
from .._inputs.estimator import Transformer, check_same_rate, warn_of_new_bads
from .._inputs.outputs import Signal, SignalCopy
from .._inputs.params import check_option, to_samples, warn
from .._inputs.picks import Picks, match_names
from .._inputs.signals import Signals
from .._inputs.spans import to_mask
from .._inputs.work import Verbose, run_tasks
from ..dsp import adaptive_eog, blinks, gram_schmidt
from ..dsp._common import BLOCK_SIZE, Array, Span, slices
from ._eog_blinks import learn_blinks, source_channels
from ._eog_references import Reference, combine, find_references
from ._eog_stream import EOGStream

Inst = TypeVar("Inst", mne.io.BaseRaw, mne.BaseEpochs)

_PIECE = 2 * BLOCK_SIZE
# For each segment, the two products and the noise of every trial and cell.
_Cells = dict[Span, tuple[Array, Array, Array]]


class _Piece(NamedTuple):
    """Samples to work on together: whole windows of one length, in one segment."""

    trials: slice
    segment: Span
    span: Span
    window: int


@fill_doc
class EOGGramSchmidt(Transformer):
    """Remove eye artifacts by orthogonalising the EEG against the EOG.

    In each window the projection on the vertical EOG is removed, then that on the
    horizontal EOG (patent RU 2560388). High-pass the EEG *and* the EOG first.
    ``method="adaptive"`` removes far less brain signal; see :ref:`eye-artifacts`.

    Importing the package also adds ``apply_eog_gram_schmidt`` to Raw and Epochs. It
    takes these arguments, works in place and returns the object.

    Parameters
    ----------
    veog, heog : str | tuple of str | None
        The vertical and the horizontal reference: a channel, or a pair of electrodes
        whose difference is used. If either is given, only what is given is used.
        Otherwise they are found among the good EOG channels, by name or else in order.
        A channel that serves as a reference is not cleaned.

        ``veog="auto"`` needs no EOG. It learns a blink reference from the good EEG
        channels in ``fit``, and removes it with fixed coefficients, so ``window``,
        ``mode`` and ``method`` play no part and ``heog`` must be None. With fewer than
        five blinks it warns and changes nothing.
    window : float | None
        The window in seconds; the patent advises 1.5 to 5. None makes one window of
        each trial or continuous segment. For ``"adaptive"``, the shortest time over
        which the coefficients may change.
    mode : {"block", "sliding"}
        Consecutive windows, or one centred on every sample. ``"adaptive"`` ignores it.
    method : {"sequential", "joint", "adaptive"}
        The published method; least squares on both references at once; or a local
        fit shrunk toward a global one, which is learnt in ``fit``.
    %(input)s
    %(work)s

    Attributes
    ----------
    references_ : list of list of str
        The channel or pair behind each reference, vertical first. For
        ``veog="auto"``, the channels that the one reference is made of.
    coef_ : ndarray of shape (n_references, n_channels)
        For ``"adaptive"``, the global coefficients. For ``veog="auto"``, those of the
        slow and of the fast part of the reference.
    blink_filter_ : ndarray of shape (n_reference_channels,)
        For ``veog="auto"``, the weight of each channel in the reference.
    n_blinks_ : int
        For ``veog="auto"``, how many blinks ``fit`` found.
    %(fitted)s

    Examples
    --------
    >>> import mne_motorimagery as mi
    >>> raw = mi.simulate_recording(random_state=0, n_trials=4)
    >>> clean = mi.EOGGramSchmidt(method="adaptive").apply(raw)
    >>> print(clean.get_data("Fp1").std() < 0.6 * raw.get_data("Fp1").std())
    True
    >>> raw.apply_eog_gram_schmidt(window=2.0) is raw
    True
    """

    def __init__(
        self,
        *,
        veog: Reference = None,
        heog: Reference = None,
        window: float | None = 3.0,
        mode: str = "block",
        method: str = "sequential",
        sfreq: float | None = None,
        info: mne.Info | None = None,
        picks: Picks = None,
        n_jobs: int | None = None,
        verbose: Verbose = None,
    ) -> None:
        self.veog = veog
        self.heog = heog
        self.window = window
        self.mode = mode
        self.method = method
        self.sfreq = sfreq
        self.info = info
        self.picks = picks
        self.n_jobs = n_jobs
        self.verbose = verbose

    def apply(self, inst: Inst, copy: bool = True) -> Inst:
        """Clean a Raw or Epochs, with or without an earlier ``fit``.

        Parameters
        ----------
        inst : Raw | Epochs
            The data.
        copy : bool
            If False, work in place; the data must be loaded.

        Returns
        -------
        Raw | Epochs
            The cleaned data. After an error, ``inst`` is unchanged.
        """
        if not isinstance(inst, mne.io.BaseRaw | mne.BaseEpochs):
            raise TypeError(
                f"apply takes a Raw or Epochs, not {type(inst).__name__}. "
                "Use fit_transform for arrays."
            )
        if not copy and not inst.preload:
            raise RuntimeError(
                "Cleaning in place needs the data in memory. Call load_data() first, "
                "or read with preload=True."
            )
        fitted = hasattr(self, "references_")
        step = self if fitted else clone(self)
        clean = step.transform(inst) if fitted else step.fit_transform(inst)
        if copy:
            return clean
        if isinstance(inst, mne.BaseEpochs):
            inst.get_data(copy=False)[:] = clean.get_data(copy=False)
        else:
            for channel in range(len(inst.ch_names)):
                inst[channel, :] = clean.get_data([channel])
        return inst

    def stream(self, info: mne.Info) -> EOGStream:
        """Start cleaning samples as they arrive, half a window late.

        This needs ``mode="sliding"``, and no ``fit``. With ``veog="auto"`` it needs a
        ``fit`` and no particular mode, and is a quarter of a second late.

        Parameters
        ----------
        info : mne.Info
            The channels and sampling rate of the chunks to come.

        Returns
        -------
        EOGStream
            Its results equal those of ``transform``.
        """
        auto = hasattr(self, "blink_filter_")
        if not auto and self._wants_auto(info["ch_names"]):
            raise NotFittedError(
                "veog='auto' must learn the blinks before it can clean a stream. Call "
                "fit on a recording from the same session first."
            )
        if not auto and (
            self.mode != "sliding" or self.window is None or self.method == "adaptive"
        ):
            raise ValueError(
                "Only the sliding form runs on a stream. Use mode='sliding', a window "
                "in seconds, and method='sequential' or 'joint'."
            )
        layout = Signals(np.zeros((1, info["nchan"], 1)), self.sfreq, info)
        step = self
        if hasattr(self, "references_"):
            check_same_rate(layout.sfreq, self.sfreq_)
            warn_of_new_bads(self.ch_names_, info, self._fitted_bads)
        else:
            step = clone(self)
            step._settle_channels(layout)
        blink = self._blink() if auto else None
        return EOGStream(
            info,
            match_names(step.ch_names_, layout.names),
            [match_names(names, layout.names) for names in step.references_],
            len(blink[2]) // 2 if blink else step._half_window(),
            step._joint(),
            blink,
        )

    def _wants_auto(self, names: list[str]) -> bool:
        # A channel that is really called "auto" keeps its meaning.
        return (
            isinstance(self.veog, str) and self.veog == "auto" and "auto" not in names
        )

    def _learns_mixtures(self) -> bool:
        return self._wants_auto(self.input_names_)

    def _blink(self) -> tuple[Array, Array, Array]:
        return self.blink_filter_, self.coef_, blinks.low_pass(self.sfreq_)

    def _choose_channels(self, signals: Signals) -> list[int]:
        check_option("mode", self.mode, ("block", "sliding"))
        check_option("method", self.method, ("sequential", "joint", "adaptive"))
        self._window()
        if self._wants_auto(signals.names):
            if self.heog is not None:
                raise ValueError(
                    "veog='auto' removes blinks only and takes no heog. Follow it with "
                    f"a second step, EOGGramSchmidt(heog={self.heog!r})."
                )
            self.references_ = [source_channels(signals)]
            return super()._choose_channels(signals)
        self.references_ = find_references(
            self.veog, self.heog, signals.names, signals.info
        )
        picks = super()._choose_channels(signals)
        used = {name for names in self.references_ for name in names}
        picks = [k for k in picks if signals.names[k] not in used]
        if not picks:
            raise ValueError(
                f"Every picked channel is a reference, {self.references_}, so there "
                "is nothing to clean. Pick the EEG channels too."
            )
        return picks

    def _other_channels(self) -> list[str]:
        used = dict.fromkeys(name for names in self.references_ for name in names)
        return [name for name in used if name not in self.ch_names_]

    def _window(self) -> int | None:
        if self.window is None:
            return None
        # With no more samples than references, all of the signal would be removed.
        return to_samples("window", self.window, self.sfreq_, least=3)

    def _half_window(self) -> int:
        assert self.window is not None
        return round(self.window * self.sfreq_ / 2)

    def _joint(self) -> bool:
        return self.method == "joint"

    def _fit(self, signals: Signals, y: Any) -> None:
        self._learn(signals)

    def _fit_transform(self, signals: Signals, y: Any) -> Signal:
        # Describing the cells is the costliest pass, so it is made only once.
        return self._transform(signals, self._learn(signals))

    def _learn(self, signals: Signals) -> _Cells | None:
        signals.long_spans(3, "two references", "")
        if self._wants_auto(signals.names):
            self.blink_filter_, self.coef_, self.n_blinks_ = learn_blinks(
                signals, match_names(self.references_[0], signals.names)
            )
            return None
        if self.method != "adaptive":
            return None
        widths = [inf]
        if self.window is not None:
            n_cells = self.window / adaptive_eog.CELL_SECONDS
            widths = [n_cells * factor for factor in (0.5, 1, 2, 4, 8, 16)]
        cells, covariance = self._cell_products(signals, *self._eyes(signals))
        self.noise_ = adaptive_eog.usual_noise([x[2] for x in cells.values()])
        products = [adaptive_eog.weigh(*x, self.noise_) for x in cells.values()]
        self.coef_, self.typical_gram_, self.basis_, self.width_, self.strength_ = (
            adaptive_eog.learn(products, covariance, widths)
        )
        return cells

    def _transform(self, signals: Signals, cells: _Cells | None = None) -> Signal:
        signals.long_spans(3, "two references", "")
        window = self._window()
        if hasattr(self, "blink_filter_"):
            clean, window = self._blink_cleaner(signals), self._cell()
        elif self.method == "adaptive":
            clean = self._adaptive_cleaner(signals, cells)
            window = self._cell()
        else:
            eyes, weights = self._eyes(signals)
            self._warn_of_offsets(eyes, signals)
            clean = self._published_cleaner(signals, eyes, weights)
        out = SignalCopy(signals)

        def write(piece: _Piece) -> None:
            out.write(clean(piece), signals.picks, piece.trials, piece.span[0])

        pieces = list(_pieces(signals, window))
        list(run_tasks(write, ((piece,) for piece in pieces), len(pieces), self))
        return out.result

    def _eyes(self, signals: Signals) -> tuple[Array, Array]:
        """Return the references, and which samples count toward the coefficients."""
        parts = [signals.read(match_names(n, signals.names)) for n in self.references_]
        return combine(parts), to_mask(signals.good_spans, signals.n_times)

    def _warn_of_offsets(self, eyes: Array, signals: Signals) -> None:
        good = [eyes[..., start:stop] for start, stop in signals.good_spans]
        # A slow wave can fill one short trial, but an offset is the same in all.
        offset = sum(x.shape[-1] * len(x) * x.mean(axis=(0, 2)) ** 2 for x in good)
        total = sum(np.vecdot(x, x).sum(axis=0) for x in good)
        # A flat reference has been reported already.
        dominated = (offset > 0.6 * total) & np.ptp(good[0], axis=-1).any(axis=0)
        if names := [self.references_[k] for k in np.flatnonzero(dominated)]:
            warn(
                f"An offset dominates the reference(s) {names}, so little of the "
                "artifact will be removed. filter() skips EOG channels unless told: "
                "use filter(1, None, picks=['eeg', 'eog']), or method='adaptive'."
            )

    def _published_cleaner(
        self, signals: Signals, eyes: Array, weights: Array
    ) -> Callable[[_Piece], Array]:
        sliding = self.mode == "sliding" and self.window is not None
        half = self._half_window() if sliding else 0

        def clean(piece: _Piece) -> Array:
            first = max(piece.segment[0], piece.span[0] - half)
            last = min(piece.segment[1], piece.span[1] + half)
            eeg = signals.read(signals.picks, piece.trials, (first, last))
            known = eeg, eyes[piece.trials, :, first:last], weights[first:last]
            if not sliding:
                return gram_schmidt.clean_blocks(*known, piece.window, self._joint())
            cleaned = gram_schmidt.clean_sliding(*known, half, self._joint())
            return cleaned[..., piece.span[0] - first : piece.span[1] - first]

        return clean

    def _blink_cleaner(self, signals: Signals) -> Callable[[_Piece], Array]:
        sources, blink = match_names(self.references_[0], signals.names), self._blink()
        half = len(blink[2]) // 2

        def clean(piece: _Piece) -> Array:
            trials, segment, (start, stop), _ = piece
            first, last = max(segment[0], start - half), min(segment[1], stop + half)
            mixed = blinks.artifact(
                signals.read(sources, trials, (first, last)), *blink
            )
            eeg = signals.read(signals.picks, trials, piece.span)
            return eeg - mixed[..., start - first : stop - first]

        return clean

    def _cell(self) -> int:
        return max(3, round(adaptive_eog.CELL_SECONDS * self.sfreq_))

    def _cell_products(
        self, signals: Signals, eyes: Array, weights: Array
    ) -> tuple[_Cells, Array]:
        """Return each segment's products and noise by cell, and the covariance."""
        out, covariance = {}, np.zeros((len(signals.picks),) * 2)
        for start, stop in signals.spans:
            n_cells = max(1, (stop - start) // self._cell())
            lead = signals.n_trials, n_cells, len(self.references_)
            out[start, stop] = (
                np.empty((*lead, lead[2])),
                np.empty((*lead, len(signals.picks))),
                np.empty(lead[:2]),
            )
        for trials, segment, span, window in _pieces(signals, self._cell()):
            eeg, times = signals.read(signals.picks, trials, span), slice(*span)
            *products, noise = adaptive_eog.cell_products(
                eeg, eyes[trials, :, times], weights[times], window
            )
            covariance += noise
            first = (span[0] - segment[0]) // self._cell()
            for whole, part in zip(out[segment], products, strict=True):
                whole[trials, first : first + part.shape[1]] = part
        return out, covariance

    def _adaptive_cleaner(
        self, signals: Signals, cells: _Cells | None
    ) -> Callable[[_Piece], Array]:
        eyes, weights = self._eyes(signals)
        cells = cells or self._cell_products(signals, eyes, weights)[0]
        # Older pickles weigh all cells alike, and have one width and one strength.
        noise = getattr(self, "noise_", inf)
        basis = getattr(self, "basis_", np.eye(len(signals.picks)))
        learnt = self.coef_, self.typical_gram_, basis, self.width_, self.strength_
        coefficients = {
            segment: adaptive_eog.local_coefficients(
                adaptive_eog.weigh(*products, noise), *learnt
            )
            for segment, products in cells.items()
        }
        for start, stop in signals.spans:
            good = weights[start:stop] | ~weights[start:stop].any()
            segment = eyes[..., start:stop]
            segment -= segment.mean(axis=-1, where=good, keepdims=True)

        def clean(piece: _Piece) -> Array:
            trials, segment, span, _ = piece
            position = (np.arange(*span) - segment[0] + 0.5) / self._cell() - 0.5
            return signals.read(signals.picks, trials, span) - adaptive_eog.artifact(
                eyes[trials, :, slice(*span)], coefficients[segment][trials], position
            )

        return clean


def _pieces(signals: Signals, window: int | None) -> Iterator[_Piece]:
    """Cut every segment into runs of whole windows; the longer last one goes alone."""
    n_channels = len(signals.picks)
    for start, stop in signals.spans:
        length = min(window or stop - start, stop - start)
        count, spare = divmod(stop - start, length)
        n_even = count - 1 if spare else count
        # Sliding windows read half a window more to each side of a piece.
        budget = max(_PIECE, min(4, n_even // 8) * length * n_channels)
        parts = [
            (start + part.start * length, start + part.stop * length, length)
            for part in slices(n_even, length * n_channels, budget)
        ]
        if spare:
            parts.append((stop - length - spare, stop, length + spare))
        for first, last, size in parts:
            for trials in slices(signals.n_trials, n_channels * (last - first), _PIECE):
                yield _Piece(trials, (start, stop), (first, last), size)
