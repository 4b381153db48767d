"""Docstring passages that many public names share."""

import re
import textwrap
from typing import TypeVar

T = TypeVar("T")

_PASSAGES = {
    "input": """\
sfreq : float | None
    Sampling rate in hertz of a plain array. MNE objects carry their own.
info : mne.Info | None
    Channel names, types and sampling rate of a plain array.
picks : str | list | slice | None
    Channel names, types or indices. By default the good EEG channels or, in data
    without EEG, the good ``csd`` or ``misc`` channels.""",
    "work": """\
n_jobs : int | None
    Workers for large inputs; -1 uses every core. The result does not depend on it.
verbose : bool | str | int | None
    Whether long work shows its progress. By default MNE's log level decides.""",
    "fitted": """\
ch_names_ : list of str
    The channels picked in ``fit``. Later data are matched to them by name.
sfreq_ : float | None
    The sampling rate seen in ``fit``, in hertz.""",
    "X": """\
X : Raw | Epochs | list of Epochs | ndarray
    The data. An array is trials x channels x times, or trials x times of one
    channel. A Raw is one trial.""",
    "axes": """\
axes : matplotlib.axes.Axes | list of Axes | None
    Where to draw, one for each panel. By default a new figure is made.
show : bool
    Whether to show the figure.""",
    "figure": """\
matplotlib.figure.Figure
    The figure.""",
}


def fill_doc(documented: T) -> T:
    """Replace each line that reads ``%(name)s`` by that passage."""
    documented.__doc__ = re.sub(
        r"^( *)%\((\w+)\)s$",
        lambda match: textwrap.indent(_PASSAGES[match[2]], match[1]),
        documented.__doc__ or "",
        flags=re.MULTILINE,
    )
    return documented
