"""The events, channel types and bad channels that BIDS keeps beside a recording."""

import re
import warnings
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd
from mne.io import BaseRaw

from .._inputs.labels import event_name
from .._inputs.signals import SIMULATED
from .._inputs.spans import is_event
from ._events import Markers, add_markers
from ._request import Request, listed

SIMULATED_SUBJECT = "sub-simulated"
_NAME = re.compile(r"(sub-[^_]+(?:_.+)?)_(eeg|ieeg|meg)\.\w+")
_TYPES = {"EEG": "eeg", "TRIG": "stim", "EMG": "emg", "ECG": "ecg"}
_TYPES |= dict.fromkeys(("EOG", "VEOG", "HEOG"), "eog")


def is_in_dataset(path: Path) -> bool:
    """Tell whether a file lies where BIDS puts it, in ``sub-*/[ses-*/]eeg``."""
    match = _NAME.fullmatch(path.name)
    folders = [parent.name for parent in path.absolute().parents]
    if not match or folders[0] != match[2]:
        return False
    return path.name.split("_")[0] in folders[1:3]


def has_events(path: Path) -> bool:
    """Tell whether a table of events lies beside a file."""
    return _beside(path, "events") is not None


def read_from_dataset(path: Path, request: Request, **options: Any) -> BaseRaw:
    """Read a file of a BIDS dataset, with all that the dataset says of it."""
    import mne_bids

    with warnings.catch_warnings():
        # The dataset's account of its people is not needed here.
        warnings.filterwarnings("ignore", ".*(participants.tsv|Unable to map)")
        warnings.filterwarnings("ignore", "The unit for channel")
        bids_path = mne_bids.get_bids_path_from_fname(path.absolute(), check=False)
        raw = mne_bids.read_raw_bids(bids_path, options or None)
    if path.name.startswith(f"{SIMULATED_SUBJECT}_"):
        raw.info["description"] = SIMULATED
    notes = raw.annotations
    names = _class_names([str(text) for text in notes.description], notes.extras)
    onsets = notes.onset - (0 if notes.orig_time else raw.first_time)
    raw.set_annotations(
        mne.Annotations(onsets, notes.duration, names, notes.orig_time, notes.ch_names)
    )
    request.changes.append("Took events, channel types and bad channels from BIDS.")
    return raw


def apply_files_beside(raw: BaseRaw, path: Path, request: Request) -> None:
    """Use the tables that were copied out of a dataset along with a recording."""
    if table := _beside(path, "events"):
        import mne_bids

        try:
            with mne.use_log_level("error"):
                found = mne_bids.events_file_to_annotation_kwargs(table)
        except (KeyError, ValueError) as error:
            raise ValueError(f"{table.name} cannot be read ({error!r}).") from error
        # The table replaces the file's events, but says nothing of its joins.
        raw.annotations.delete([*map(is_event, map(str, raw.annotations.description))])
        onsets, lengths = (
            found[key] * raw.info["sfreq"] for key in ("onset", "duration")
        )
        names = _class_names([*map(str, found["description"])], found.get("extras"))
        markers = Markers(table.name, onsets, np.nan_to_num(lengths), names)
        add_markers(raw, [markers], request)
    if table := _beside(path, "channels"):
        rows = pd.read_csv(table, sep="\t", dtype=str, keep_default_na=False)
        rows = rows.reindex(columns=["name", "type", "status"], fill_value="")
        rows = rows[rows["name"].isin(raw.ch_names) & (rows["type"] != "")]
        kinds = [_TYPES.get(kind.upper(), "misc") for kind in rows["type"]]
        raw.set_channel_types(
            dict(zip(rows["name"], kinds, strict=True)), on_unit_change="ignore"
        )
        bads = rows["name"][rows["status"].str.lower() == "bad"].tolist()
        raw.info["bads"] = list(dict.fromkeys(raw.info["bads"] + bads))
        request.changes.append(
            f"Took channel types from {table.name}; it marks {listed(bads) or 'none'} "
            "as bad."
        )


def _class_names(texts: list[str], extras: Any) -> list[str]:
    """Name events by their class, where mne-bids gives a value or no name."""
    if {*texts} == {"n/a"} and extras and extras[0]:
        columns = [key for key, value in extras[0].items() if isinstance(value, str)]
        texts = [str(row[columns[0]]) for row in extras] if columns else texts
    if len({*texts}) > len(texts) / 2:
        texts = [re.sub(r"(?<!^n)/[\d.]+$", "", text) for text in texts]
    return [event_name(text) for text in texts]


def _beside(path: Path, kind: str) -> Path | None:
    match = _NAME.fullmatch(path.name)
    table = path.with_name(f"{match[1]}_{kind}.tsv") if match else None
    return table if table and table.exists() else None
