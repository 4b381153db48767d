"""Standard names, types and positions for a recording's channels."""

import re
from collections import defaultdict
from collections.abc import Collection
from itertools import compress
from typing import TypeVar

import mne
import numpy as np

from .._inputs.params import warn
from .._inputs.picks import (
    bare_name,
    electrode_names,
    template,
    template_positions,
    tidy_name,
)

Inst = TypeVar("Inst", mne.io.BaseRaw, mne.BaseEpochs, mne.Evoked, mne.Info)

# Columns about the amplifier or the file, which measure nothing on the body.
_HOUSEKEEPING = re.compile(
    r"^(ORIGINAL ?)?TIME|TIME ?STAMP|^(DATE|EPOCH|INDEX|SYNC|RSSI)\b"
    r"|COUNTER|^COUNT\b|^SAMPLES?( ?(INDEX|NUM(BER)?|NO|ID|COUNT))?$|^PACK(ET|AGE)"
    r"|BATT|^INTERPOLAT|^VALID|^(RAW ?)?[CE]Q\b|QUALITY|IMPEDANCE|^HSI\b|^HEADBAND"
    r"|^(POW|PM|FE|MC)\.|^(DELTA|THETA|ALPHA|BETA|GAMMA) |^MARKER ?(INDEX|TYPE)$"
    r"|^(NOT USED|OTHER|UNNAMED)\b|^FW ?(BUFFER|CLOCK)|^HIGH ?BIT"
)
_TYPES = {
    "eog": r"EOG|ЭОГ|^[LR]OC\b|^[LIS]O[12]\b|^[VH]EO[ULR]?$",
    "emg": r"EMG|ЭМГ|^CHIN",
    "ecg": r"E[CK]G|ЭКГ",
    "stim": r"TRIG|^STI(M|\b|\d)|STATUS|MARKER|^EVENTS?\b|^TRG|^MRK|^DIN ?\d",
    "resp": r"RESP|AIRFLOW|THORAX|ABDOM|BREATH",
    "temperature": r"^TEMP(ERATURE)?(\b|\d)",
    "gsr": r"^(GSR|EDA)(\b|\d)",
    "misc": r"^(ACC|GYR|MAG|AUX|MISC|POL\b|DC\d|PHOTIC|PULSE|PLETH|PPG|S[AP]O2|SNORE"
    r"|MOT\.|ANALOG|DIGITAL|PHOTO|QUAT|FORCE|ERG\d|PLET\b|(LEFT|RIGHT) AUX|[XYZ] DIR)",
}


def standardize_montage(inst: Inst, *, copy: bool = True) -> Inst:
    """Give channels their 10-20, 10-10 or 10-05 names, their types and positions.

    Names are read in any case, with padding dots, an ``EEG`` prefix, a reference
    suffix (``-Ref``, ``-LE``, ``-A1``), look-alike Cyrillic letters, and as the old
    T3, T4, T5 and T6. EOG, EMG, ECG, trigger and other non-brain channels get their
    type from their name.

    A bipolar channel such as ``Fpz-Cz``, an unknown name, and channels that would get
    the same name keep the name they have, get no position, and are listed in a warning.
    Positions that are already there are kept. A channel that turns out not to be EEG
    is taken out of the projectors, with a warning.

    Parameters
    ----------
    inst : Raw | Epochs | Evoked | Info
        The recording. Its samples are neither loaded nor changed.
    copy : bool
        If False, work in place.

    Returns
    -------
    Raw | Epochs | Evoked | Info
        The standardised recording.

    Examples
    --------
    >>> import mne
    >>> import mne_motorimagery as mi
    >>> info = mne.create_info(["EEG Fp1-Ref", "c3..", "T5", "VEOG"], 250.0, "eeg")
    >>> info = mi.standardize_montage(info)
    >>> info.ch_names, info.get_channel_types()
    (['Fp1', 'C3', 'P7', 'VEOG'], ['eeg', 'eeg', 'eeg', 'eog'])
    """
    info = info_of(inst)
    renames, types, problems = _plan(info)
    # Try it on a copy, so that whatever MNE refuses leaves the recording untouched.
    _apply(info.copy(), renames, types)
    for problem in problems:
        warn(problem)
    return _apply(inst.copy() if copy else inst, renames, types)


def info_of(inst: object) -> mne.Info:
    """Return an Info, or the Info of an MNE object."""
    info = getattr(inst, "info", inst)
    if not isinstance(info, mne.Info):
        raise TypeError(
            f"Expected a Raw, Epochs, Evoked or Info, not {type(inst).__name__}."
        )
    return info


def types_by_name(info: mne.Info) -> dict[str, str]:
    """Return each channel's type."""
    return dict(zip(info.ch_names, info.get_channel_types(), strict=True))


def has_position(channel: dict) -> bool:
    """Tell whether an entry of ``info["chs"]`` is located."""
    position = channel["loc"][:3]
    return bool(np.isfinite(position).all() and position.any())


def type_from_name(name: str) -> str | None:
    """Return the type that the name of a non-brain channel gives away."""
    if is_housekeeping(name):
        return "misc"
    for kind, pattern in _TYPES.items():
        if re.search(pattern, tidy_name(name)) or re.search(pattern, bare_name(name)):
            return kind
    return None


def is_housekeeping(name: str) -> bool:
    """Tell whether a name is that of a counter, a clock, a battery or the like."""
    return bool(_HOUSEKEEPING.search(bare_name(name)))


def _plan(info: mne.Info) -> tuple[dict[str, str], dict[str, str], list[str]]:
    """Return the names and the types to change, and what could not be settled."""
    before = types_by_name(info)
    n_eeg = [*before.values()].count("eeg")
    claims, types, unknown = defaultdict(list), {}, []
    placed = {ch["ch_name"] for ch in info["chs"] if has_position(ch)}
    # BioSemi's loose electrodes, which could be anywhere on the body.
    loose = {name for name in before if re.fullmatch(r"EXG ?\d", name)}
    for name, electrode in zip(before, electrode_names(info.ch_names), strict=True):
        if (kind := before[name]) not in ("eeg", "misc"):
            continue
        # Beside EEG, an electrode typed as misc was set aside on purpose.
        if electrode and (kind == "eeg" or not n_eeg):
            claims[electrode].append(name)
            types[name] = "eeg"
        elif not electrode and (named_type := type_from_name(name)):
            types[name] = named_type
        elif name in loose - placed and n_eeg > len(loose):
            types[name] = "misc"
        elif kind == "eeg" and name not in placed:
            unknown.append(name)
    renames, problems = {}, []
    for electrode, names in claims.items():
        rivals = sorted({*names} | ({electrode} & {*before}))
        if len(rivals) == 1:
            renames[names[0]] = electrode
        else:
            problems.append(
                f"The channels {rivals} all stand for {electrode}, so they keep their "
                "names. Drop or rename all but one."
            )
    if unknown:
        some = (
            unknown
            if len(unknown) <= 6
            else f"{unknown[:4]} and {len(unknown) - 4} more"
        )
        problems.append(
            f"The channels {some} are bipolar or not standard electrodes, so they keep "
            "their names and get no position. If you know their sites, name them with "
            "the channels option on reading, or with rename_channels."
        )
    types = {name: kind for name, kind in types.items() if kind != before[name]}
    projected = {name for proj in info["projs"] for name in proj["data"]["col_names"]}
    if names := [name for name in types if name in projected]:
        problems.append(
            f"The channels {names} change type, so the projectors now omit them."
        )
    return renames, types, problems


def _apply(inst: Inst, renames: dict[str, str], types: dict[str, str]) -> Inst:
    """Set the types and the names, and give standard electrodes their positions."""
    info = info_of(inst)
    _omit_from_projectors(info, types)
    inst.set_channel_types(types, on_unit_change="ignore", verbose=False)
    inst.rename_channels(renames, verbose=False)
    positions, n_placed = {}, 0
    sites, kinds = electrode_names(info.ch_names), info.get_channel_types()
    for channel, site, kind in zip(info["chs"], sites, kinds, strict=True):
        name = channel["ch_name"]
        # set_montage would erase the positions of implanted electrodes too.
        if kind in ("eeg", "ecog", "seeg", "dbs") and has_position(channel):
            positions[name] = channel["loc"][:3].copy()
            n_placed += 1
        elif kind == "eeg" and name == site:
            positions[name] = template_positions()[name]
    if len(positions) > n_placed:
        frame = (inst.get_montage() if n_placed else None) or template()
        montage = mne.channels.make_dig_montage(
            **frame.get_positions() | {"ch_pos": positions}
        )
        inst.set_montage(montage, on_missing="ignore", verbose="error")
    return inst


def _omit_from_projectors(info: mne.Info, omitted: Collection[str]) -> None:
    """Drop channels from the projectors and rescale those, as MNE does on dropping."""
    for projector in info["projs"]:
        vectors = projector["data"]
        kept = [name not in omitted for name in vectors["col_names"]]
        if not all(kept):
            names = [*compress(vectors["col_names"], kept)]
            rows = vectors["data"][:, kept]
            lengths = np.linalg.norm(rows, axis=1, keepdims=True)
            rows = rows / np.where(lengths > 0, lengths, 1)
            vectors.update(col_names=names, ncol=len(names), data=rows)
