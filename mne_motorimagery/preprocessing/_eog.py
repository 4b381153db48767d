"""Eye-artifact removal, on recordings, trials and streams."""

import logging
import warnings
from copy import copy as shallow_copy
from math import inf
from typing import Any, TypeVar

import mne
import numpy as np
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from .. import _compat
from .._inputs.chunks import Chunk, check_chunk, warn_of_dropout
from .._inputs.docs import fill_doc
from .._inputs.estimator import Transformer, arguments
from .._inputs.outputs import Signal, SignalCopy
from .._inputs.params import check_option, to_samples, warn, warn_of_unused
from .._inputs.picks import Picks, match_names
from .._inputs.preparation import Preparation
from .._inputs.signals import Signals, check_same_rate
from .._inputs.work import Verbose, is_verbose, run_tasks
from ..dsp import eog
from ..dsp._common import Array
from ._eog_blinks import (
    BlinkLeft,
    Blinks,
    learn_blinks,
    locate_blinks,
    source_channels,
    unfiltered,
)
from ._eog_regression import (
    Cells,
    Cleaner,
    Piece,
    Reference,
    adaptive_cleaner,
    cell_length,
    cell_products,
    combine,
    cut_pieces,
    find_references,
    good_channels,
    published_cleaner,
)

Inst = TypeVar("Inst", mne.io.BaseRaw, mne.BaseEpochs)
# The cleaned data, and what is left of a blink if that was measured.
Cleaning = tuple[Any, BlinkLeft | None]

# Shares of a blink: about the EEG that averaging leaves, and plainly visible.
_LITTLE, _MUCH = 0.15, 0.3


@fill_doc
@arguments
class EOGGramSchmidt(Transformer):
    """Remove eye artifacts by orthogonalising the EEG against the EOG.

    In each window the projection on the vertical EOG is removed, then that on the
    horizontal EOG (patent RU 2560388). High-pass the EEG *and* the EOG first.
    ``method="auto"`` removes more of a blink and far less brain signal; see
    :ref:`eye-artifacts`. For a Raw, and in :meth:`apply`, it logs how much of a blink
    is left, and warns if that is more than 30%.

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
        Consecutive windows, or one centred on every sample. Not for ``"adaptive"``.
    method : {"sequential", "joint", "adaptive", "auto"}
        The published method; least squares on both references at once; or a local
        fit shrunk toward a global one, which is learnt in ``fit``. ``"auto"`` is
        ``"adaptive"``, unless there is no EOG or ``veog="auto"`` removes blinks
        clearly better, as it does with single electrodes for EOG.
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
        For ``veog="auto"``, or if ``method="auto"`` chose that, the weight of each
        channel in the reference.
    n_blinks_ : int
        For ``veog="auto"``, how many blinks ``fit`` found.
    %(fitted)s

    Examples
    --------
    >>> import mne_motorimagery as mi
    >>> raw = mi.simulate_recording(random_state=0, n_trials=4)
    >>> clean = mi.EOGGramSchmidt(method="auto", verbose=False).apply(raw)
    >>> print(clean.get_data("Fp1").std() < 0.6 * raw.get_data("Fp1").std())
    True
    >>> raw.apply_eog_gram_schmidt(window=2.0, verbose=False) is raw
    True
    """

    veog: Reference = None
    heog: Reference = None
    window: float | None = 3.0
    mode: str = "block"
    method: str = "sequential"
    sfreq: float | None = None
    info: mne.Info | None = None
    picks: Picks = None
    n_jobs: int | None = None
    verbose: Verbose = None

    _keeps_channels = True
    _fit_only = "veog", "heog", "picks"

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
        if hasattr(self, "references_"):
            clean, _ = self._clean(self._open(inst), None, reports=True)
        else:
            clean, _ = clone(self)._fit_and_report(inst)
        if copy:
            return clean
        if isinstance(inst, mne.BaseEpochs):
            inst.get_data(copy=False)[:] = clean.get_data(copy=False)
        else:
            for channel in range(len(inst.ch_names)):
                inst[channel, :] = clean.get_data([channel])
        return inst

    def stream(self, info: mne.Info) -> "EOGStream":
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
        if not hasattr(self, "blink_filter_"):
            if self._veog_is_auto(info["ch_names"]):
                raise NotFittedError(
                    "veog='auto' must learn the blinks before it can clean a stream. "
                    "Call fit on a recording from the same session first."
                )
            if not self._is_sliding:
                raise ValueError(
                    "Only the sliding form runs on a stream. Use mode='sliding', a "
                    "window in seconds, and method='sequential' or 'joint'."
                )
        layout = Signals(np.zeros((1, info["nchan"], 1)), self.sfreq, info)
        if hasattr(self, "references_"):
            check_same_rate(layout.sfreq, self.sfreq_)
            self._check_params()
            self._compare_preparation(Preparation.of_stream(info), False)
            self._warn_of_changes(info, match_names(self.ch_names_, layout.names))
            return EOGStream(self, info)
        step = clone(self)
        step._settle_channels(layout)
        return EOGStream(step, info)

    def _veog_is_auto(self, names: list[str]) -> bool:
        # A channel that is really called "auto" keeps its meaning.
        is_auto = isinstance(self.veog, str) and self.veog == "auto"
        return is_auto and "auto" not in names

    @property
    def _is_adaptive(self) -> bool:
        return self.method in ("adaptive", "auto")

    @property
    def _is_sliding(self) -> bool:
        has_windows = self.window is not None and not self._is_adaptive
        return has_windows and self.mode == "sliding"

    def _needs_no_eog(self, signals: Signals) -> bool:
        may_choose = self.method == "auto" and self.veog is None and self.heog is None
        has_eog = good_channels(signals.info, eog=True)
        return self._veog_is_auto(signals.names) or (may_choose and not has_eog)

    def _compare_preparation(self, later: Preparation, has_same_channels: bool) -> None:
        # The published form learns nothing in fit.
        if hasattr(self, "coef_"):
            super()._compare_preparation(later, has_same_channels)

    def _blink(self) -> tuple[Array, Array, Array] | None:
        """Return the arguments of `eog.blink_artifact`, if a blink filter is in use."""
        if not hasattr(self, "blink_filter_"):
            return None
        return self.blink_filter_, self.coef_, eog.blink_low_pass(self.sfreq_)

    def _check_params(self) -> None:
        check_option("mode", self.mode, ("block", "sliding"))
        check_option("method", self.method, ("sequential", "joint", "adaptive", "auto"))
        self._window()

    def _choose_channels(self, signals: Signals) -> list[int]:
        if self._needs_no_eog(signals):
            if self.heog is not None:
                raise ValueError(
                    "veog='auto' removes blinks only and takes no heog. Follow it with "
                    f"a second step, EOGGramSchmidt(heog={self.heog!r})."
                )
            unused = ["window", "mode", *["method"] * (self.method != "auto")]
            warn_of_unused(self, unused, "with veog='auto'")
            self.references_ = [source_channels(signals)]
            return super()._choose_channels(signals)
        if self._is_adaptive or self.window is None:
            warn_of_unused(self, ["mode"], "with method='adaptive', or with no window")
        given = self.veog, self.heog
        self.references_ = find_references(*given, signals.names, signals.info)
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
        """Count the samples to either side that cleaning one sample needs."""
        if blink := self._blink():
            return len(blink[2]) // 2
        return round((self.window or 0) * self.sfreq_ / 2) if self._is_sliding else 0

    def _fit(self, signals: Signals, y: Any) -> None:
        cells = self._learn(signals)
        if cells is not None and self.method == "auto":
            self._choose_method(signals, cells)

    def _transform(self, signals: Signals) -> Signal:
        # Trials pass through pipelines many times, and only `apply` checks those.
        return self._clean(signals, None, reports=signals.raw is not None)[0]

    def _fit_transform(self, signals: Signals, y: Any) -> Signal:
        return self._fit_and_clean(signals, reports=signals.raw is not None)[0]

    def _fit_and_report(self, inst: Inst) -> Cleaning:
        return self._fit_and_clean(self._open_first(inst), reports=True)

    def _fit_and_clean(self, signals: Signals, reports: bool) -> Cleaning:
        # Computing the cells' products is the costliest pass, so it is made once.
        cells = self._learn(signals)
        if cells is None or self.method != "auto":
            return self._clean(signals, cells, reports)
        cleaned, blink = self._choose_method(signals, cells)
        if reports:
            self._report_blink(signals, blink)
        return cleaned, blink

    def _learn(self, signals: Signals) -> Cells | None:
        """Fit, and return the adaptive form's cells for cleaning the same data."""
        signals.long_spans(3, "two references", "")
        if self._needs_no_eog(signals):
            self._learn_blinks(signals)
            return None
        if not self._is_adaptive:
            return None
        widths = [inf]
        if self.window is not None:
            n_cells = self.window / eog.CELL_SECONDS
            widths = [n_cells * factor for factor in (0.5, 1, 2, 4, 8, 16)]
        cells, covariance = cell_products(signals, self.references_)
        self.noise_ = eog.positive_median([x[2] for x in cells.values()])
        products = [eog.weigh(*x, self.noise_) for x in cells.values()]
        self.coef_, self.typical_gram_, self.basis_, self.width_, self.strength_ = (
            eog.fit_adaptive(products, covariance, widths)
        )
        return cells

    def _learn_blinks(self, signals: Signals) -> None:
        self.references_ = [source_channels(signals)]
        learnt = learn_blinks(signals, self.references_[0])
        self.blink_filter_, self.coef_, self.n_blinks_ = learnt

    def _choose_method(self, signals: Signals, cells: Cells) -> Cleaning:
        """Take the blink filter if it leaves under half of what the EOG leaves."""
        blinks = locate_blinks(signals, self.ch_names_)
        cleaned, by_eog = self._measured(signals, cells, blinks)
        if not by_eog or by_eog.share <= _LITTLE:
            return cleaned, by_eog
        # The filter mostly wins from here on, and one copy of the data is enough.
        del cleaned
        rival = shallow_copy(self)
        with warnings.catch_warnings(action="ignore"):
            rival._learn_blinks(signals)
        cleaned, by_filter = rival._measured(signals, cells, blinks)
        if by_filter and by_filter.share < by_eog.share / 2:
            self.__dict__ = rival.__dict__
            return cleaned, by_filter
        del cleaned
        return self._cleaned(signals, cells), by_eog

    def _clean(self, signals: Signals, cells: Cells | None, reports: bool) -> Cleaning:
        blinks = locate_blinks(signals, self.ch_names_) if reports else None
        cleaned, blink = self._measured(signals, cells, blinks)
        self._report_blink(signals, blink)
        return cleaned, blink

    def _measured(
        self, signals: Signals, cells: Cells | None, blinks: Blinks | None
    ) -> Cleaning:
        cleaned = self._cleaned(signals, cells)
        if blinks is None:
            return cleaned, None
        return cleaned, blinks.left_in(Signals(cleaned, signals.sfreq, signals.info))

    def _report_blink(self, before: Signals, blink: BlinkLeft | None) -> None:
        """Log how much of a blink is left, and warn with a remedy if that is much."""
        if blink and is_verbose(self.verbose):
            logging.getLogger("mne").info(f"Removed eye artifacts: {blink}.")
        if blink and blink.share > _MUCH:
            warn(f"Eye artifacts were poorly removed: {blink}. {self._remedy(before)}")

    def _remedy(self, signals: Signals) -> str:
        has_filter, eyes = hasattr(self, "blink_filter_"), self._other_channels()
        if not has_filter and (names := unfiltered(signals, eyes, self.ch_names_)):
            return (
                f"The EEG seems high-passed, but not {', '.join(names)}: MNE's filter "
                "skips EOG by default. Use filter(1, None, picks=['eeg', 'eog'])."
            )
        if has_filter or self.method == "auto":
            return "High-pass first, record at Fp1 and Fp2, or use MNE's ICA."
        return "Use method='auto', or eog='auto' in a study."

    def _cleaned(self, signals: Signals, cells: Cells | None) -> Signal:
        signals.long_spans(3, "two references", "")
        in_cells = self._is_adaptive or hasattr(self, "blink_filter_")
        window = cell_length(signals) if in_cells else self._window()
        clean, half = self._cleaner(signals, cells), self._half_window()
        out = SignalCopy(signals)

        def write(piece: Piece) -> None:
            trials, segment, (start, stop), _ = piece
            first, last = max(segment[0], start - half), min(segment[1], stop + half)
            eeg = signals.read(signals.picks, trials, (first, last))
            eeg = clean(piece._replace(span=(first, last)), eeg)
            kept = eeg[..., start - first : stop - first]
            out.write(kept, signals.picks, trials, start)

        tasks = [(piece,) for piece in cut_pieces(signals, window)]
        list(run_tasks(write, tasks, len(tasks), self))
        return out.result

    def _cleaner(self, signals: Signals, cells: Cells | None) -> Cleaner:
        """Return the function that cleans a piece by the method in use."""
        references = self.references_
        if blink := self._blink():
            sources = match_names(references[0], signals.names)

            def clean(piece: Piece, eeg: Array) -> Array:
                x = signals.read(sources, piece.trials, piece.span)
                return eeg - eog.blink_artifact(x, *blink)

            return clean
        if not self._is_adaptive:
            joint = self.method == "joint"
            return published_cleaner(signals, references, self._half_window(), joint)
        if not hasattr(self, "coef_"):
            raise NotFittedError(
                f"The method {self.method!r} was set after fit. Fit again."
            )
        learnt = (
            self.coef_,
            self.typical_gram_,
            self.basis_,
            self.width_,
            self.strength_,
        )
        cells = cells or cell_products(signals, references)[0]
        coefficients = {
            segment: eog.local_coefficients(eog.weigh(*products, self.noise_), *learnt)
            for segment, products in cells.items()
        }
        return adaptive_cleaner(signals, references, coefficients)


class EOGStream:
    """Cleans samples as they arrive. Made by :meth:`EOGGramSchmidt.stream`.

    Output sample *i* is always input sample *i*, cleaned; it comes out once half a
    window of later samples is in. The output can be pushed into a decoder's stream.

    Attributes
    ----------
    delay : float
        The seconds by which the output lags the input: half a window, or a quarter of
        a second for ``veog="auto"``.
    warmup : float
        The seconds of input before the first output, the same.
    n_dropouts : int
        How many dropouts there have been.

    Examples
    --------
    >>> import mne_motorimagery as mi
    >>> raw = mi.simulate_recording(random_state=0, n_trials=2)
    >>> stream = mi.EOGGramSchmidt(mode="sliding", window=2.0).stream(raw.info)
    >>> stream.delay
    1.0
    >>> stream.push(raw.get_data(stop=300)).shape, stream.flush().shape
    ((23, 50), (23, 250))
    """

    def __init__(self, step: EOGGramSchmidt, info: mne.Info) -> None:
        self._picks = match_names(step.ch_names_, info.ch_names)
        self._references = [match_names(r, info.ch_names) for r in step.references_]
        self._used = self._picks + [k for rows in self._references for k in rows]
        self._blink = step._blink()
        self._half, self._joint = step._half_window(), step.method == "joint"
        self._sfreq = info["sfreq"]
        self.delay = self.warmup = self._half / self._sfreq
        self._buffer = np.empty((info["nchan"], 0))
        self.n_dropouts = self._n_waiting = self._n_seen = 0
        self._in_dropout = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(_compat.eog_stream_state(state))

    def push(self, chunk: Array | Chunk) -> Array:
        """Add samples, and get those whose window is now complete.

        A chunk with NaN or infinity is a dropout. It warns, ends the segment as
        :meth:`flush` does, and comes out as NaN so that later stages see it too.

        Parameters
        ----------
        chunk : ndarray of shape (n_channels, n_samples) | Chunk
            The next samples of every channel in ``info``, or what a source gave. No
            window runs across a source's restart.

        Returns
        -------
        ndarray of shape (n_channels, n_ready)
            Cleaned samples, none at first. Channels not picked pass unchanged.
        """
        restart = isinstance(chunk, Chunk) and chunk.restart
        chunk = check_chunk(chunk, len(self._buffer))
        if restart:
            return np.hstack([self.flush(), self.push(chunk)])
        started = self._n_seen / self._sfreq
        self._n_seen += chunk.shape[1]
        if not np.isfinite(chunk[self._used]).all():
            if not self._in_dropout:
                self.n_dropouts += 1
                self._in_dropout = True
                warn_of_dropout("NaN or infinity", started)
            lost = chunk.copy()
            lost[self._picks] = np.nan
            return np.hstack([self.flush(), lost])
        self._in_dropout &= not chunk.size
        self._buffer = np.hstack([self._buffer, chunk])
        self._n_waiting += chunk.shape[1]
        out = self._release(max(0, self._n_waiting - self._half))
        self._buffer = self._buffer[:, -2 * self._half :].copy()
        return out

    def flush(self) -> Array:
        """End the segment, and get the samples that were still waiting.

        Returns
        -------
        ndarray of shape (n_channels, n_waiting)
            The last samples, cleaned in windows that are cut short.
        """
        out = self._release(self._n_waiting)
        self._buffer = self._buffer[:, :0]
        return out

    def _release(self, count: int) -> Array:
        """Clean and return the oldest ``count`` of the samples that are waiting."""
        first = self._buffer.shape[1] - self._n_waiting
        ready = slice(first, first + count)
        out = self._buffer[:, ready].copy()
        if count and self._blink is not None:
            sources = self._buffer[np.newaxis, self._references[0]]
            out[self._picks] -= eog.blink_artifact(sources, *self._blink)[0, :, ready]
        elif count:
            data = self._buffer[np.newaxis]
            eyes = combine([data[:, rows] for rows in self._references])
            out[self._picks] = eog.clean_sliding(
                data[:, self._picks], eyes, np.ones(1), self._half, self._joint
            )[0, :, ready]
        self._n_waiting -= count
        return out
