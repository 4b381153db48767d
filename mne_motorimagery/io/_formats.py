"""Which reader a file needs, by its contents where its name misleads."""

import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ._paths import TABLE_SUFFIXES
from ._request import Request

# How a file of each format begins.
_SIGNATURES = {
    ".edf": rb"0 {7}[^\n]{160}\d\d\D\d\d\D",
    ".bdf": rb"\xffBIOSEMI",
    ".gdf": rb"GDF \d",
    ".xdf": rb"XDF:",
    ".fif": rb"\0\0\0d\0\0\0\x1f",
}
_ARRAY_LOADERS = {
    ".mat": 'scipy.io.loadmat(path)["X"]',
    ".npy": "numpy.load(path)",
    ".npz": 'numpy.load(path)["X"]',
    **dict.fromkeys((".xls", ".xlsx", ".ods"), "pandas.read_excel(path).to_numpy().T"),
    **dict.fromkeys((".h5", ".hdf5"), 'h5py.File(path)["X"][:]'),
    ".parquet": "pandas.read_parquet(path).to_numpy().T",
}
_NUMBER = re.compile(rb"(?<![^,;\s])[-+]?\d[\d.]*(?![^,;\s])")
_FEWEST_ROWS = 5
# MNE's formats whose files are text, beside a .txt file of BOXY.
_TEXT_OF_MNE = ".vhdr", ".ahdr", ".vmrk", ".lay", ".hdr", ".asc"


@contextmanager
def under_true_name(path: Path, request: Request) -> Iterator[tuple[Path, str]]:
    """Yield the file, or a copy with its format's ending, and xdf, table or mne."""
    suffix, start = path.suffix.lower(), b""
    if path.is_file():
        with path.open("rb") as file:
            start = file.read(2**14)
    true = next((end for end, own in _SIGNATURES.items() if re.match(own, start)), None)
    if true not in (None, suffix):
        request.changes.append(f"Read it as a {true} file, which its contents are.")
        with tempfile.TemporaryDirectory() as folder:
            copy = Path(shutil.copyfile(path, Path(folder, f"{path.stem}{true}")))
            yield copy, "xdf" if true == ".xdf" else "mne"
    elif path.name.lower().endswith((".xdf", ".xdfz", ".xdf.gz")):
        yield path, "xdf"
    elif suffix in _ARRAY_LOADERS:
        raise ValueError(
            f"it holds plain arrays. {how_to_wrap(_ARRAY_LOADERS[suffix])}"
        )
    elif suffix in TABLE_SUFFIXES:
        yield path, "mne" if b"BOXY" in start[:200] else "table"
    else:
        is_text = not true and b"\0" not in start and suffix not in _TEXT_OF_MNE
        n_rows = sum(len(_NUMBER.findall(line)) > 1 for line in start.splitlines())
        yield path, "table" if is_text and n_rows >= _FEWEST_ROWS else "mne"


def how_to_wrap(loader: str = "...") -> str:
    """Give the three lines that make a recording of an array."""
    return (
        "Make a Raw of the EEG, as channels x samples in volts, with your own array, "
        "names and rate: "
        f"x = {loader}; info = mne.create_info(['C3', 'Cz', 'C4'], 250, 'eeg'); "
        "mne.io.RawArray(x, info).save('mine_raw.fif')"
    )
