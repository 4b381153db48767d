"""Reading recordings and writing results without losing anything."""

import os
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import mne

import mne_motorimagery as mi

# MNE reads what there is of a cut-off file, and only warns.
_SIGNS_OF_TRUNCATION = ("does not match the file size", "Invalid tag with only")
_MARKERS_PAST_THE_END = "outside data range"


def read_recording(path: Path) -> mne.io.BaseRaw:
    """Read any file that MNE can, and standardise its channels."""
    if not path.exists():
        raise ValueError(f"{path}: no such file.")
    with warnings.catch_warnings(record=True) as caught, mne.use_log_level("warning"):
        warnings.simplefilter("always")
        try:
            raw = mne.io.read_raw(path, preload=True)
        # MNE's readers fail on damaged files with exceptions of every type.
        except Exception as error:
            raise ValueError(
                f"{path}: cannot be read; it may be truncated or not a recording "
                f"({type(error).__name__}: {error})."
            ) from error
    signs = [*_SIGNS_OF_TRUNCATION]
    if path.suffix.lower() == ".vhdr":
        signs.append(_MARKERS_PAST_THE_END)
    for warning in caught:
        text = str(warning.message)
        if any(sign in text for sign in signs) and not _length_left_open(path):
            raise ValueError(
                f"{path}: the file is truncated; it is not as long as its header says. "
                "Copy or export it again."
            )
        if "naming conventions" not in text:
            warnings.warn(f"{path.name}: {text}", RuntimeWarning, stacklevel=1)
    return mi.standardize_montage(raw, copy=False)


def check_destinations(
    paths: Sequence[Path], inputs: Sequence[Path], overwrite: bool
) -> None:
    """Refuse, before any work, what could not or should not be written."""
    taken = {path.resolve() for path in inputs}
    for path in paths:
        if path.resolve() in taken:
            raise ValueError(f"{path} is also an input or another output. Rename it.")
        taken.add(path.resolve())
        if path.is_dir() or not path.resolve().parent.is_dir():
            raise ValueError(
                f"{path} cannot be written. Name a file in an existing folder."
            )
        if not os.access(path.resolve().parent, os.W_OK):
            raise ValueError(f"{path} cannot be written: its folder is read-only.")
        if path.exists() and not overwrite:
            raise ValueError(f"{path} exists. Use --overwrite, or choose another name.")


@contextmanager
def written_whole(path: Path) -> Iterator[Path]:
    """Yield a draft's path, which replaces ``path`` only once it is complete."""
    target = path.resolve()
    with tempfile.TemporaryDirectory(prefix=".draft-", dir=target.parent) as folder:
        draft = Path(folder) / path.name
        yield draft
        draft.replace(target)


def _length_left_open(path: Path) -> bool:
    """Tell whether an EDF or BDF header gives -1 records, as recorders may leave it."""
    if path.suffix.lower() not in (".edf", ".bdf"):
        return False
    with path.open("rb") as file:
        return file.read(244)[236:].strip() == b"-1"
