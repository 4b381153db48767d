"""An amplifier's samples, through the Lab Streaming Layer."""

import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Any
from xml.etree.ElementTree import fromstring

import mne
import numpy as np

from .._inputs.chunks import Chunk
from .._inputs.params import check_number, warn
from .._inputs.signals import same_rate
from ..dsp._common import Array, slices
from ..dsp.clock import LiveClock, Passed
from ..io._recording import name_channels
from ..io._request import UNITS, Request
from ..io._samples import VOLTAGES, unique_names
from ..io._xdf import channel_type, stated_unit
from ._sources import CHUNK_SECONDS, Source

# Every source on a network answers within this many seconds.
_SEARCH_SECONDS = 1.0
_LAG_SECONDS, _LAG_REPORT_INTERVAL = 0.5, 5.0
# Late samples that nothing follows for this long will not catch up.
_SILENCE_SECONDS = 1.0
_LONGEST_FILLED_SECONDS = 3600


def import_lsl() -> Any:
    """Return mne-lsl's bindings, or say how to get them."""
    try:
        import mne_lsl
    except ImportError as error:
        raise ValueError(
            'LSL needs mne-lsl. Install the "lsl" extra, or replay a file without LSL.'
        ) from error
    mne_lsl.set_log_level("ERROR")
    return mne_lsl.lsl


class LSLSource(Source):
    """Receive an amplifier's EEG through LSL. It needs the ``lsl`` extra.

    Loop over it for chunks, and push them into a decoder's stream. Samples that come
    late or in bursts are passed on whole. Lost ones come as NaN, with a warning. The
    loop ends with a ``ConnectionError`` when the source is lost. See :ref:`live`.

    Parameters
    ----------
    name : str
        The name of the LSL stream. Only one stream may have it.
    channels : list of str | dict | None
        A list names the first EEG channels and drops the others. A dict maps old names
        to new ones.
    unit : {"V", "mV", "uV", "nV"} | None
        The unit of the samples, which are converted to volts. By default the one that
        the stream states; if it states none, they are passed on as they are.
    sfreq : float | None
        The sampling rate in hertz that you expect. A stream at another is refused.
    timeout : float
        The seconds to wait for a source that is absent or silent.

    Attributes
    ----------
    info : mne.Info
        The channels and the sampling rate, for the decoder's ``stream``.

    Examples
    --------
    >>> import mne_motorimagery as mi
    >>> def print_commands(name):
    ...     with mi.LSLSource(name) as source:
    ...         stream = mi.CommandDecoder().stream(source.info, callback=print)
    ...         for chunk in source:
    ...             stream.push(chunk)

    With an amplifier running, call ``print_commands("MyAmplifier")``.
    """

    def __init__(
        self,
        name: str,
        *,
        channels: Sequence[str] | Mapping[str, str] | None = None,
        unit: str | None = None,
        sfreq: float | None = None,
        timeout: float = 5.0,
    ) -> None:
        request = Request(channels, sfreq, unit)
        self._name, self._timeout = name, check_number("timeout", timeout, open=True)
        self._lsl = import_lsl()
        found = self._find()
        if not found.sfreq or found.dtype == "string":
            raise ValueError(f"{name!r} is no regularly sampled signal. Name the EEG.")
        if sfreq and not same_rate(sfreq, found.sfreq):
            raise ValueError(f"{name!r} runs at {found.sfreq:g} Hz. Leave out sfreq.")
        self._inlet = self._lsl.StreamInlet(found, processing_flags=["clocksync"])
        try:
            self._inlet.open_stream(timeout)
            self._describe(self._inlet.get_sinfo(timeout), request)
        except (TimeoutError, RuntimeError) as error:
            raise self._lost(error) from error
        except ValueError as error:
            raise ValueError(f"The stream {name!r}: {error}") from error
        for problem in request.problems:
            warn(f"The stream {name!r}: {problem}")

    def close(self) -> None:
        """Disconnect from the stream. The end of a ``with`` block does this."""
        self._inlet = None

    def __iter__(self) -> Iterator[Chunk]:
        sfreq = self.info["sfreq"]
        clock, waiting = LiveClock(sfreq), np.empty((len(self._rows), 0))
        heard, told, n_samples = time.monotonic(), -np.inf, 0
        while self._inlet is not None:
            data, stamps = self._pull()
            now = time.monotonic()
            if len(stamps):
                heard, lag = now, self._lsl.local_clock() - stamps[-1]
                if lag > _LAG_SECONDS and now - told > _LAG_REPORT_INTERVAL:
                    warn(f"lag of {lag:.1f} s behind the source.")
                    told = now
            waiting = np.hstack([waiting, data])
            silent = now - heard > min(_SILENCE_SECONDS, self._timeout)
            for passed in clock.take(stamps, flush=silent):
                ready, waiting = np.hsplit(waiting, [passed.size])
                for chunk in self._chunks(ready, passed, n_samples / sfreq):
                    n_samples += chunk.data.shape[1]
                    yield chunk
            if now - heard > self._timeout:
                raise self._lost(f"no samples for {self._timeout:g} s.")
            if not len(stamps):
                # An empty chunk lets the caller stop while the source is silent.
                yield Chunk(data)

    def _lost(self, cause: object) -> ConnectionError:
        return ConnectionError(f"Lost the source {self._name!r}: {cause}")

    def _pull(self) -> tuple[Array, Array]:
        try:
            most = round(self.info["sfreq"])
            data, stamps = self._inlet.pull_chunk(CHUNK_SECONDS / 2, most)
        except RuntimeError as error:
            raise self._lost(error) from error
        return data.T[self._rows] * self._factors, stamps.copy()

    def _chunks(self, data: Array, passed: Passed, seconds: float) -> Iterator[Chunk]:
        sfreq, restart = self.info["sfreq"], passed.restart
        if restart or passed.missing > _LONGEST_FILLED_SECONDS * sfreq:
            warn(f"The source's clock jumped at {seconds:.2f} s; decoding restarts.")
            restart = True
        elif passed.missing:
            warn(f"gap of {passed.missing / sfreq:.2f} s at {seconds:.2f} s.")
            for part in slices(passed.missing, 1, round(sfreq)):
                blank = np.full((len(data), part.stop - part.start), np.nan)
                yield Chunk(blank, passed.began + (part.start - passed.missing) / sfreq)
        yield Chunk(data, passed.began, restart)

    def _find(self) -> Any:
        """Search by listing every stream: a query by name breaks on an apostrophe."""
        deadline = time.monotonic() + self._timeout
        while True:
            streams = self._lsl.resolve_streams(min(_SEARCH_SECONDS, self._timeout))
            found = [stream for stream in streams if stream.name == self._name]
            if found or time.monotonic() > deadline:
                break
        count = 2 if len(found) == 1 and self._has_twin() else len(found)
        if count == 1:
            return found[0]
        remedy = "Stop or rename all but one" if count else "Start it, or raise timeout"
        raise ValueError(
            f"Found {count} LSL streams called {self._name!r}; the streams are "
            f"{sorted(stream.name for stream in streams)}. {remedy}."
        )

    def _has_twin(self) -> bool:
        """Tell whether a search for two ends early; mne-lsl lists twins as one."""
        if "'" in self._name:
            return False
        began = time.monotonic()
        found = self._lsl.resolve_streams(_SEARCH_SECONDS, name=self._name, minimum=2)
        return bool(found) and time.monotonic() - began < 0.9 * _SEARCH_SECONDS

    def _describe(self, sinfo: Any, request: Request) -> None:
        """Set ``info``, and which rows to keep and how to scale them."""
        count = sinfo.n_channels
        nodes = fromstring(sinfo.as_xml).findall("desc/channels/channel")
        keys = "label", "type", "unit"
        described = [[(own.findtext(k) or "").strip() for k in keys] for own in nodes]
        if len(described) != count:
            if described and request.n_named is None:
                raise ValueError(
                    f"it describes {len(described)} channels and sends {count}. Name "
                    "them with the channels option."
                )
            described = [["", "", ""]] * count
        labels, types, stated = zip(*described, strict=True)
        names = unique_names([own or f"EEG {k}" for k, own in enumerate(labels, 1)])
        kinds = [*map(channel_type, names, types)]
        info = mne.create_info(names, sinfo.sfreq, kinds)
        _copy_positions(sinfo, info)
        # Each row holds its own number, so that it is known after some are dropped.
        rows = mne.io.RawArray(np.c_[0.0:count], info, verbose=False)
        name_channels(rows, request)
        self.info, self._rows = rows.info, rows.get_data()[:, 0].astype(int)
        voltages = [k for k in self._rows if kinds[k] in VOLTAGES]
        units = {k: request.unit or stated_unit(stated[k]) for k in voltages}
        default = next(filter(None, units.values()), "V")
        factors = {k: UNITS[unit or default] for k, unit in units.items()}
        self._factors = np.array([[factors.get(k, 1.0)] for k in self._rows])


def _copy_positions(sinfo: Any, info: mne.Info) -> None:
    """Take the positions that mne-lsl's player sends, which a numbered cap needs."""
    nodes = fromstring(sinfo.as_xml).findall("desc/channels/channel/loc")
    if len(nodes) == info["nchan"]:
        for channel, node in zip(info["chs"], nodes, strict=True):
            axes = (node.findtext(axis) or "nan" for axis in ("R0x", "R0y", "R0z"))
            channel["loc"][:3] = [*map(float, axes)]
