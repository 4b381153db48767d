"""From one person's files to a calibrated decoder."""

from collections.abc import Mapping, Sequence
from typing import Any

from mne.io import BaseRaw
from sklearn.base import clone

from .._inputs.docs import fill_doc
from .._inputs.labels import LabelsLike
from .._inputs.params import as_list, warn
from ..detection._commands import CommandDecoder
from ..io._request import Request
from ._classes import choose_events
from ._runs import Account, naming_lost_cues, read_runs


@fill_doc
def train_decoder(
    recordings: Any,
    decoder: Any = None,
    *,
    events: LabelsLike = None,
    channels: Sequence[str] | Mapping[str, str] | None = None,
    sfreq: float | None = None,
    unit: str | None = None,
    stream_name: str | None = None,
) -> Any:
    """Calibrate a decoder straight from files, as the ``train`` command does.

    Parameters
    ----------
    recordings : list | path-like
        One person's paths or Raw objects, or a folder of their files.
    decoder : CommandDecoder | SlidingWindowDecoder | None
        The settings, of which a clone is fitted. By default ``CommandDecoder()``.
    %(study_options)s

    Returns
    -------
    CommandDecoder | SlidingWindowDecoder
        The fitted decoder. It remembers what ``channels`` did in its ``channels_``.

    Examples
    --------
    >>> import mne_motorimagery as mi
    >>> raw = mi.simulate_recording(random_state=0, n_trials=10, effect=0.7)
    >>> mi.train_decoder([raw]).classes_.tolist()
    ['rest', 'left', 'right']
    """
    account, request = Account(), Request(channels, sfreq, unit, events, stream_name)
    runs, _ = read_runs({"": as_list(recordings)}, request, account)
    for name, data in runs.items():
        if not isinstance(data, BaseRaw):
            raise ValueError(f"{name} holds epochs, and training needs continuous EEG.")
    decoder = CommandDecoder() if decoder is None else clone(decoder)
    with naming_lost_cues(account):
        events = choose_events(runs, events, account)
        for text in account.warnings:
            warn(text)
        decoder.fit([*runs.values()], events)
    if channels is not None:
        decoder.channels_ = account.renamed or None
    return decoder
