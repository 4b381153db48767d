"""One view, trials x channels x times, of every kind of input."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from itertools import starmap
from typing import Any, TypeAlias

import mne
import numpy as np
from mne import BaseEpochs
from mne.io import BaseRaw
from sklearn.utils import check_array

from ..dsp._common import BLOCK_SIZE, Array, Band, Span, block_size, flat_rows, slices
from .params import check_number, warn
from .spans import continuous_spans

Data: TypeAlias = BaseRaw | BaseEpochs | Sequence[BaseEpochs] | Array

# The description in the Info of data that were simulated.
SIMULATED = "Simulated recording"
# Each read of a file passes over all of it, so a lazy Raw is read in few, large parts.
_FILE_PASSES = 8
# Values checked at once. They are read only once, so need not fit in the cache.
_CHECKED = 4 * BLOCK_SIZE
# Between any change of gain and a change of unit, which is a thousandfold at least.
_OTHER_UNIT = 100


class Signals:
    """Read access to a Raw, Epochs, a list of Epochs or an array.

    ``spans`` are the continuous stretches of each trial, and ``good_spans`` what is
    left of them without the ``BAD_`` annotations. ``picks`` indexes the channels in
    use; the estimator sets it.
    """

    def __init__(
        self, X: Data, sfreq: float | None = None, info: mne.Info | None = None
    ) -> None:
        if info is not None and not isinstance(info, mne.Info):
            raise TypeError(f"info must be an mne.Info, not {type(info).__name__}.")
        self.raw: BaseRaw | None = None
        self.epochs: list[BaseEpochs] = []
        self.info = info
        self.is_2d = False
        self.weights: Array | None = None
        if isinstance(X, BaseRaw):
            self.raw, self.info = X, X.info
            shape = 1, len(X.ch_names), int(X.n_times)
        else:
            self.array = self._to_array(X)
            shape = self.array.shape
        self.n_trials, self.n_channels, self.n_times = shape
        # What sklearn counts as features: the length of the second axis.
        self.width = self.n_times if self.is_2d else self.n_channels
        self.names = self._channel_names()
        self.sfreq = _agreed_rate(self.info, info, sfreq)
        self.picks = list(range(self.n_channels))
        self.spans = self.good_spans = [(0, self.n_times)]
        if self.raw is not None:
            self.spans = continuous_spans(self.raw, omit_bad=False)
            self.good_spans = continuous_spans(self.raw, omit_bad=True)

    def read(
        self,
        channels: Sequence[int],
        trials: slice = slice(None),
        span: Span | None = None,
    ) -> Array:
        """Return trials x channels x times as floats. It may be a view of the input."""
        start, stop = span or (0, self.n_times)
        if self.raw is not None:
            # No verbose argument: it sets MNE's log level, which threads would race on.
            data = self.raw.get_data(list(channels), start, stop)[np.newaxis]
        else:
            data = self.array[trials, as_index(channels), start:stop]
        if np.iscomplexobj(data):
            raise ValueError("Complex data not supported. Pass the real signal.")
        return data.astype(float, copy=False)

    def batches(self, span: Span) -> Iterator[tuple[slice, Array]]:
        """Read the picks in batches of whole trials that fit in the cache."""
        size = len(self.picks) * (span[1] - span[0])
        for trials in slices(self.n_trials, size):
            yield trials, self.read(self.picks, trials, span)

    def map_trials(
        self, function: Callable[[Array], Array], span: Span, name: Hashable
    ) -> Array:
        """Apply to the picks a function that treats each trial by itself.

        `TrialViews` that keep notes remember the results, which must not be changed.
        ``name`` tells the function and its settings apart from any other.
        """
        notes = getattr(self.array, "notes", ()) if self.raw is None else ()
        key = name, span, *self.picks
        if notes and all(key in note for note in notes):
            return np.array([note[key] for note in notes])
        results = np.concatenate([function(x) for _, x in self.batches(span)])
        for note, result in zip(notes, results, strict=False):
            note[key] = result
        return results

    def channel_groups(self, budget: int, n_trials: int = 1) -> list[slice]:
        """Cut the picks into groups of about ``budget`` values over ``n_trials``."""
        size = n_trials * self.n_times
        if self.raw is not None and not self.raw.preload:
            budget = max(budget, len(self.picks) * size // _FILE_PASSES)
        return slices(len(self.picks), size, budget)

    def long_spans(self, least: int, purpose: str, remedy: str) -> list[Span]:
        """Return the good spans of at least ``least`` samples; there must be one."""
        if not self.good_spans:
            raise ValueError(
                "The whole recording is annotated as bad. Remove some BAD_ annotations."
            )
        longest = max(stop - start for start, stop in self.good_spans)
        if longest < least:
            what = "Each trial" if self.raw is None else "The longest good stretch"
            longer = "longer trials" if self.raw is None else "a longer recording"
            have, need = (f"{n} sample(s)" for n in (longest, least))
            if self.sfreq:
                have += f" ({longest / self.sfreq:.3g} s)"
                need += f" ({least / self.sfreq:.3g} s)"
            if remedy:
                longer += f" or {remedy}"
            raise ValueError(
                f"{what} has {have}, too short for {purpose}, which needs {need}. "
                f"Use {longer}."
            )
        return [span for span in self.good_spans if span[1] - span[0] >= least]

    def check_values(
        self, channels: Sequence[int], share: Callable[..., Any] | None = None
    ) -> None:
        """Refuse NaN and infinity, and warn about flat channels.

        ``share`` is `work.share_tasks` with its n_jobs, if threads may do the work.
        """
        trial_size = len(channels) * self.n_times
        budget = block_size(self.n_trials * trial_size, _CHECKED)
        batches = slices(self.n_trials, trial_size, budget)
        blocks = [
            (trials, (start + part.start, start + part.stop), part.start == 0)
            for start, stop in self.spans
            for trials in batches
            for part in slices(stop - start, len(channels), budget)
        ]

        def check(x: Array, trials: slice, start: int) -> tuple[Array, Array]:
            if not _is_finite(x):
                raise self._not_finite(x, channels, trials.start, start)
            return flat_rows(x), x[..., 0].copy()

        tasks = ((self.read(channels, t, span), t, span[0]) for t, span, _ in blocks)
        results = share(check, tasks, len(blocks)) if share else starmap(check, tasks)
        flat = np.full((self.n_trials, len(channels)), bool(self.spans))
        for (is_flat, level), (trials, _, is_new) in zip(results, blocks, strict=True):
            if is_new:
                first = level
            flat[trials] &= is_flat & (level == first)
        if flat.any():
            names = [self.names[k] for k in np.array(channels)[flat.any(axis=0)]]
            where = f" in {flat.any(axis=1).sum()} of {self.n_trials} trials"
            warn(
                f"Flat channel(s) {names}{where * (self.raw is None)}: "
                "their results mean nothing. Add them to info['bads'], unless one is "
                "the reference."
            )

    @property
    def is_array(self) -> bool:
        """Whether the input was no MNE object."""
        return self.raw is None and not self.epochs

    def row_index(self) -> Array | None:
        """Return the index of the Epochs' metadata, if they have any."""
        if not self.epochs or any(part.metadata is None for part in self.epochs):
            return None
        return np.concatenate([part.metadata.index for part in self.epochs])

    def sample(self, channels: Sequence[int]) -> Array:
        """Read a little good signal, from trials spread over all."""
        start, stop = max(self.good_spans, key=lambda s: s[1] - s[0], default=(0, 0))
        if stop - start < 2:
            return np.zeros((1, len(channels), 2))
        trials = slice(None, None, 1 + self.n_trials // 16)
        return self.read(channels, trials, (start, min(stop, start + 1000)))

    def amplitude(self) -> Array:
        """Return each picked channel's `typical_step`."""
        return typical_step(self.sample(self.picks))

    def _not_finite(
        self, x: Array, channels: Sequence[int], first_trial: int, first_sample: int
    ) -> ValueError:
        trial, row, sample = np.argwhere(~np.isfinite(x))[0]
        value = "NaN" if np.isnan(x[trial, row, sample]) else "infinity"
        if self.raw is None:
            where = f"in trial {first_trial + trial}, at sample {first_sample + sample}"
            remedy = "Drop the trial"
        else:
            where = f"at {(first_sample + sample) / self.raw.info['sfreq']:.3f} s"
            remedy = "Annotate the stretch as 'BAD_ACQ_SKIP'"
        return ValueError(
            f"Channel {self.names[channels[row]]!r} holds {value} {where}. {remedy}, "
            "repair the values, or leave the channel out."
        )

    def _to_array(self, X: Any) -> Any:
        if isinstance(X, TrialViews):
            return X
        parts = list(X) if isinstance(X, list | tuple) else [X]
        if any(isinstance(part, BaseRaw | mne.Evoked) for part in parts):
            raise TypeError(
                "Give one Raw, Epochs, a list of Epochs or an array. Join several "
                "recordings with mne.concatenate_raws, or cut them into Epochs."
            )
        if any(isinstance(part, BaseEpochs) for part in parts):
            self.epochs = _loaded_alike(parts)
            self.info = self.epochs[0].info
            bads = {name for part in self.epochs for name in part.info["bads"]}
            if bads != set(self.info["bads"]):
                self.info = self.info.copy()
                self.info["bads"] = sorted(bads)
            views = [part.get_data(copy=False) for part in self.epochs]
            return views[0] if len(views) == 1 else np.concatenate(views)
        array = check_array(
            X, dtype=[np.float64, np.float32], ensure_all_finite=False, allow_nd=True
        )
        if array.ndim > 3 or not array.size:
            raise ValueError(
                f"Got an array of shape {array.shape}. Give trials x channels x times, "
                "none of them empty."
            )
        self.is_2d = array.ndim == 2
        return array[:, np.newaxis] if self.is_2d else array

    def _channel_names(self) -> list[str]:
        if self.info is None:
            return [f"ch{k}" for k in range(self.n_channels)]
        if self.info["nchan"] != self.n_channels:
            raise ValueError(
                f"The array has {self.n_channels} channel(s) but info describes "
                f"{self.info['nchan']}. Give trials x channels x times and the info of "
                "those channels. A 2-D array is trials x times of one channel, so give "
                "a single trial as X[np.newaxis]."
            )
        return list(self.info["ch_names"])


def _is_finite(x: Array) -> bool:
    # A sum is quicker to make than a mask, above all by einsum, but may overflow.
    with np.errstate(all="ignore"):
        return bool(np.isfinite(np.einsum("ijk->", x)) or np.isfinite(x).all())


def typical_step(x: Array) -> Array:
    """Return each channel's mean step from sample to sample, in the median trial."""
    return np.median(np.abs(np.diff(x)).mean(axis=-1), axis=0)


def as_index(channels: Sequence[int]) -> slice | list[int]:
    """Index with a slice where the channels are consecutive, to avoid a copy."""
    first, count = channels[0], len(channels)
    if list(channels) == list(range(first, first + count)):
        return slice(first, first + count)
    return list(channels)


def filtered_out(bands: Mapping[str, Band], info: mne.Info) -> list[str]:
    """Name the bands of which the filters that ``info`` records left under half."""
    passed = info["highpass"], info["lowpass"]
    return [
        n for n, band in bands.items() if not passed[0] <= sum(band) / 2 <= passed[1]
    ]


def same_rate(first: float, second: float) -> bool:
    """Tell whether two rates differ by no more than two measurements of one do."""
    return abs(first - second) <= 1e-3 * second


def _agreed_rate(
    carried: mne.Info | None, given: mne.Info | None, sfreq: float | None
) -> float | None:
    rates = (
        {} if carried is None or carried is given else {"the data": carried["sfreq"]}
    )
    if given is not None:
        rates["info"] = given["sfreq"]
    if sfreq is not None:
        rates["sfreq"] = check_number("sfreq", sfreq, open=True)
    values = list(rates.values())
    if not all(same_rate(rate, values[0]) for rate in values):
        stated = ", ".join(f"{name} says {rate:g} Hz" for name, rate in rates.items())
        raise ValueError(
            f"The sampling rates conflict: {stated}. Leave out sfreq and info where "
            "the data carry their own rate."
        )
    return float(values[0]) if values else None


def _loaded_alike(parts: list[Any]) -> list[BaseEpochs]:
    """Load lazy Epochs without changing them, and require that all of them match."""
    loaded: list[BaseEpochs] = []
    for index, part in enumerate(parts):
        if not isinstance(part, BaseEpochs):
            raise TypeError(
                f"Item {index} is a {type(part).__name__}. List only Epochs."
            )
        if not part.preload and len(part.events):
            # Loading drops rejected trials in place.
            with mne.use_log_level("error"):
                part = part.copy().load_data()
        for what, ours, first in (
            ("sampling rate", part.info["sfreq"], parts[0].info["sfreq"]),
            ("channels", part.ch_names, parts[0].ch_names),
            ("number of samples", len(part.times), len(parts[0].times)),
        ):
            if not (same_rate(ours, first) if "rate" in what else ours == first):
                raise ValueError(
                    f"Epochs {index} of the list differs from the first in its {what}: "
                    f"{ours} against {first}. Resample, pick or crop them alike."
                )
        if len(part.events):
            loaded.append(part)
    if not loaded:
        raise ValueError(
            "The Epochs hold no trials. See epochs.drop_log for why they were dropped."
        )
    return loaded


class TrialViews:
    """Stands for trials x channels x times, of which each trial is a view.

    That spares the copy of overlapping windows, or of a fold's trials. A trial may be
    anything that has a shape and is indexed like an array. Only our own estimators
    read it; ``views[:]`` is the array that a user's estimator gets. ``notes`` may
    have a dict for each trial, so that `Signals.map_trials` serves every fold at once.
    """

    def __init__(
        self, trials: Sequence[Any], notes: Sequence[dict[Hashable, Array]] = ()
    ) -> None:
        self.trials, self.notes = trials, notes
        self.shape = len(trials), *trials[0].shape

    def __len__(self) -> int:
        return len(self.trials)

    @classmethod
    def of(cls, x: "Array | TrialViews", chosen: Iterable[int]) -> "TrialViews":
        """Choose some trials with their notes, without a copy."""
        every, notes = (x.trials, x.notes) if isinstance(x, TrialViews) else (x, ())
        places = [*chosen]
        return cls([every[k] for k in places], notes and [notes[k] for k in places])

    def __getitem__(self, index: slice | tuple[Any, ...]) -> Array:
        trials, *within = index if isinstance(index, tuple) else (index,)
        chosen = self.trials[trials]
        out = np.empty((len(chosen), *self.trials[0][*within].shape))
        for copy, trial in zip(out, chosen, strict=True):
            copy[:] = trial[*within]
        return out


def check_same_rate(sfreq: float | None, fitted: float | None) -> None:
    """Refuse data at another sampling rate than ``fit`` saw."""
    if sfreq and fitted and not same_rate(sfreq, fitted):
        raise ValueError(
            f"The sampling rate is {sfreq:g} Hz, but it was {fitted:g} Hz in fit. "
            "Resample the data, or fit again."
        )


def warn_of_other_unit(amplitude: Array, fitted: Array | float) -> None:
    """Warn if a channel of later data is of quite another size than in ``fit``."""
    known = (amplitude > 0) & (np.asarray(fitted) > 0)
    ratios = amplitude[known] / np.broadcast_to(fitted, known.shape)[known]
    if len(odd := ratios[np.abs(np.log(ratios)) > np.log(_OTHER_UNIT)]):
        warn(
            f"The amplitudes of {len(odd)} channel(s) are {np.median(odd):.2g} times "
            "those in fit, as after a change between volts and microvolts, or to a "
            "surface Laplacian. Use one unit, or fit again."
        )
