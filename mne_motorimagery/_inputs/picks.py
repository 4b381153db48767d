"""From a ``picks`` argument to channel indices."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import mne
import numpy as np

from .electrodes import bipolar_pair, electrode_names, tidy_name

Picks = str | int | slice | Sequence[str] | Sequence[int] | None


def resolve_picks(picks: Picks, names: list[str], info: mne.Info | None) -> list[int]:
    """Select by name, index or type. Only a name or an index selects a bad channel."""
    types = ["eeg"] * len(names) if info is None else info.get_channel_types()
    bads = set() if info is None else set(info["bads"])
    good = [k for k, name in enumerate(names) if name not in bads]
    wanted = picks
    if picks is None:
        # Band time courses are misc channels, and the next step should take them.
        wanted = next((kind for kind in ("eeg", "csd", "misc") if kind in types), "eeg")
    if isinstance(wanted, slice):
        wanted = range(len(names))[wanted]
    found: list[int] = []
    for item in np.atleast_1d(np.asarray(wanted, dtype=object)):
        if isinstance(item, str) and item not in names and _is_type(item):
            kind = "eeg" if item == "data" else item
            found += [k for k in good if kind in ("all", types[k])]
        else:
            found.append(channel_index(item, names))
    if not found:
        raise ValueError(
            f"picks={picks!r} selects no good channel; the data have the types "
            f"{sorted(set(types))} and the bad channels {sorted(bads)}. Name channels "
            "in picks, or set the types with standardize_montage."
        )
    return list(dict.fromkeys(found))


def channel_index(channel: Any, names: list[str]) -> int:
    """Find one channel, given its name or index."""
    if isinstance(channel, str) and (found := find_channels([channel], names)):
        return found[channel]
    is_index = isinstance(channel, Integral) and not isinstance(channel, bool)
    if is_index and -len(names) <= channel < len(names):
        return int(channel) % len(names)
    raise ValueError(
        f"There is no channel {channel!r}. Use an index or one of {names}; a plain "
        "array gets its names from info."
    )


def find_channels(wanted: Sequence[str], names: list[str]) -> dict[str, int]:
    """Find channels by name or else, if just one fits, under another spelling."""
    found = {name: names.index(name) for name in wanted if name in names}
    if len(found) < len(wanted):
        spare = [
            (k, key) for k, key in enumerate(_keys(names)) if names[k] not in found
        ]
        keys = _keys(list(wanted))
        for name, key in zip(wanted, keys, strict=True):
            fitting = [k for k, other in spare if other == key]
            if name not in found and len(fitting) == keys.count(key) == 1:
                found[name] = fitting[0]
    return found


def _keys(names: list[str]) -> list[Any]:
    sites = zip(names, electrode_names(names), strict=True)
    return [site or bipolar_pair(name) or (tidy_name(name),) for name, site in sites]


def match_names(wanted: Sequence[str], names: list[str]) -> list[int]:
    """Find the channels seen in ``fit``."""
    found = find_channels(wanted, names)
    if missing := [name for name in wanted if name not in found]:
        raise ValueError(
            f"The channel(s) {missing} were used in fit but are missing from these "
            "data. If these data only number their channels, name them as you did "
            "then, with the channels option. Otherwise restore them, or fit again "
            "without them."
        )
    return [found[name] for name in wanted]


def shared_info(infos: Sequence[mne.Info]) -> mne.Info:
    """Copy the first info, marking as bad what is bad or missing in any of them."""
    out, bads = infos[0].copy(), set()
    for info in infos:
        found = find_channels(out.ch_names, info.ch_names)
        good = {n for n, k in found.items() if info.ch_names[k] not in info["bads"]}
        bads |= {*out.ch_names} - good
    out["bads"] = sorted(bads)
    return out


def shared_names(recordings: Sequence[Any]) -> list[str]:
    """Return the channels that all of some MNE objects have, in the first's order."""
    first = recordings[0].ch_names
    return [name for name in first if all(name in own.ch_names for own in recordings)]


def _is_type(word: str) -> bool:
    return word in ("all", "data") or word in mne.io.get_channel_type_constants()
