"""Which channel a name means, however it is spelt, and what ``picks`` selects."""

import re
import unicodedata
from collections.abc import Sequence
from functools import cache
from numbers import Integral
from typing import Any

import mne
import numpy as np

from ..dsp._common import Array

TEN_TWENTY = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split()  # noqa: SIM905

_LOOKALIKES = str.maketrans("АВСЕНІКМОРТХ–−", "ABCEHIKMOPTX--")  # noqa: RUF001
# MNE's own aliases put T5 and T6 at T9 and T10.
_OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
_EARS = ("A1", "A2", "M1", "M2")
_REFERENCE = r"REF\d?|LE|RE|LM|AR|AV|AVG|AVR|CAR|AA|A12|[AM][12]|[AM]1[+/]?[AM]2"
_ELECTRODE = re.compile(
    rf"(?:(?:EEG|POL)[-_:. ]*)?(?P<site>[A-Z]+\d*H?)\.*"
    rf"(?:[-_:/ ]+(?P<reference>{_REFERENCE}))?"
    # MNE numbers channels that share a name.
    r"(?:-\d+)?"
)
_BANK = re.compile(r"(1-)?[A-H]\d+")


@cache
def template() -> mne.channels.DigMontage:
    """Return the 10-05 montage in the head's frame. It must not be changed."""
    renamed = "colin27_1005" in mne.channels.get_builtin_montages()
    name = "colin27_1005" if renamed else "standard_1005"
    return mne.channels.transform_to_head(mne.channels.make_standard_montage(name))


@cache
def template_positions() -> dict[str, Array]:
    """Return each standard electrode's position in metres, in the head's frame."""
    return template().get_positions()["ch_pos"]


def electrode_names(names: list[str]) -> list[str | None]:
    """Return each channel's standard electrode name, or None if it has none."""
    sites = [_electrode(name) for name in names]
    # In numbered banks (A1-A32, B1-B32, C1-C32), C3 is not the 10-20 electrode.
    banked = [bool(_BANK.fullmatch(bare_name(name))) for name in names]
    pairs = list(zip(sites, banked, strict=True))
    only_banked = sum(in_bank and not site for site, in_bank in pairs)
    only_standard = sum(bool(site) and not in_bank for site, in_bank in pairs)
    if only_banked > max(1, only_standard):
        return [None if in_bank else site for site, in_bank in pairs]
    return sites


def bipolar_pair(name: str) -> tuple[str, str] | None:
    """Return the two standard electrodes in a name such as ``FC3-CP3``."""
    match = re.fullmatch(r"(\w+)\.* ?[-:/] ?(\w+)(-\d+)?", bare_name(name))
    sites = [_spellings().get(site) for site in match.groups()[:2]] if match else []
    return (sites[0], sites[1]) if sites and sites[0] and sites[1] else None


@cache
def _spellings() -> dict[str, str]:
    return {name.upper(): name for name in template_positions()} | _OLD_NAMES


def tidy_name(name: str) -> str:
    """Return a name in capitals, without its padding."""
    text = unicodedata.normalize("NFKC", name).upper().replace("_", " ")
    return text.replace("ЭЭГ", "EEG").strip(" .\0\t")


def bare_name(name: str) -> str:
    """Return a tidy name in Latin letters, without its ``EEG`` prefix."""
    return re.sub(r"^EEG[- :.]*", "", tidy_name(name).translate(_LOOKALIKES))


def _electrode(name: str) -> str | None:
    match = _ELECTRODE.fullmatch(tidy_name(name).translate(_LOOKALIKES))
    # One ear against the other is a bipolar channel.
    if not match or (match["site"] in _EARS and match["reference"] in _EARS):
        return None
    return _spellings().get(match["site"])


Picks = str | int | slice | Sequence[str] | Sequence[int] | None


def resolve_picks(picks: Picks, names: list[str], info: mne.Info | None) -> list[int]:
    """Select by name, index or type. Only a name or an index selects a bad channel."""
    types = ["eeg"] * len(names) if info is None else info.get_channel_types()
    bads = set() if info is None else set(info["bads"])
    good = [k for k, name in enumerate(names) if name not in bads]
    wanted = picks
    if picks is None:
        # Band time courses are misc channels, and the next step should take them.
        kinds = "eeg", "csd", "data", "misc"
        wanted = next((kind for kind in kinds if _types_of(kind, info)), "eeg")
    if isinstance(wanted, slice):
        wanted = range(len(names))[wanted]
    indices: list[int] = []
    for item in np.atleast_1d(np.asarray(wanted, dtype=object)):
        if isinstance(item, str) and item not in names and _is_type(item):
            meant = _types_of(item, info)
            indices += [k for k in good if types[k] in meant]
        else:
            indices.append(channel_index(item, names))
    if not indices:
        raise ValueError(
            f"picks={picks!r} selects no good channel; the data have the types "
            f"{sorted(set(types))} and the bad channels {sorted(bads)}. Name channels "
            "in picks, or set the types with standardize_montage."
        )
    return list(dict.fromkeys(indices))


def channel_index(channel: Any, names: list[str]) -> int:
    """Find one channel, given its name or index."""
    if isinstance(channel, str) and (index_of := find_channels([channel], names)):
        return index_of[channel]
    is_index = isinstance(channel, Integral) and not isinstance(channel, bool)
    if is_index and -len(names) <= channel < len(names):
        return int(channel) % len(names)
    raise ValueError(
        f"There is no channel {channel!r}. Use an index or one of {names}; a plain "
        "array gets its names from info."
    )


def find_channels(wanted: Sequence[str], names: list[str]) -> dict[str, int]:
    """Find channels by name or else, if just one fits, under another spelling."""
    index_of = {name: names.index(name) for name in wanted if name in names}
    if len(index_of) < len(wanted):
        spare = [
            (k, key) for k, key in enumerate(_keys(names)) if names[k] not in index_of
        ]
        keys = _keys(list(wanted))
        for name, key in zip(wanted, keys, strict=True):
            fitting = [k for k, other in spare if other == key]
            if name not in index_of and len(fitting) == keys.count(key) == 1:
                index_of[name] = fitting[0]
    return index_of


def _keys(names: list[str]) -> list[Any]:
    sites = zip(names, electrode_names(names), strict=True)
    return [site or bipolar_pair(name) or (tidy_name(name),) for name, site in sites]


def match_names(wanted: Sequence[str], names: list[str]) -> list[int]:
    """Find the channels seen in ``fit``."""
    index_of = find_channels(wanted, names)
    if missing := [name for name in wanted if name not in index_of]:
        raise ValueError(
            f"The channel(s) {missing} were used in fit but are missing from these "
            "data. If these data only number their channels, name them as you did "
            "then, with the channels option. Otherwise restore them, or fit again "
            "without them."
        )
    return [index_of[name] for name in wanted]


def shared_info(infos: Sequence[mne.Info]) -> mne.Info:
    """Copy the first info, marking as bad what is bad or missing in any of them."""
    out, bads = infos[0].copy(), set()
    for info in infos:
        index_of = find_channels(out.ch_names, info.ch_names)
        good = {n for n, k in index_of.items() if info.ch_names[k] not in info["bads"]}
        bads |= {*out.ch_names} - good
    out["bads"] = sorted(bads)
    return out


def shared_names(recordings: Sequence[Any]) -> list[str]:
    """Return the channels that all of some MNE objects have, in the first's order."""
    first = recordings[0].ch_names
    return [name for name in first if all(name in data.ch_names for data in recordings)]


def _is_type(word: str) -> bool:
    groups = "all", "data", "meg", "fnirs"
    return word in groups or word in mne.io.get_channel_type_constants()


def _types_of(word: str, info: mne.Info | None) -> list[str]:
    """Return those of the data's channel types that MNE takes a word to mean."""
    if info is None:
        return ["eeg"] * (word in ("all", "data", "eeg"))
    if word in info.get_channel_types():
        return [word]
    try:
        return (
            [] if word in info.ch_names else info.get_channel_types(word, unique=True)
        )
    except ValueError:
        return []
