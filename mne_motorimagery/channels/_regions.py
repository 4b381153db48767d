"""Scalp regions."""

import re

import mne

from .._inputs.params import check_option
from ._montage import info_of
from ._sites import electrode_sites

_ROWS = {
    "frontal": ("Fp", "AFp", "AF", "AFF", "F", "FFC", "FFT"),
    "central": ("FC", "FCC", "C", "CCP", "CP"),
    "parietal": ("CPP", "P", "PPO"),
    "temporal": ("FT", "FTT", "T", "TTP", "TP", "TPP"),
    "occipital": ("PO", "POO", "O", "OI", "I"),
}
REGIONS = tuple(_ROWS)


def pick_region(info: mne.Info, region: str) -> list[str]:
    """List the good EEG channels over one region of the scalp.

    The FC and CP rows count as central and the PO row as occipital. P7 to P10 are
    temporal, as they are under their old names T5 and T6.

    Parameters
    ----------
    info : Info | Raw | Epochs
        The channels, with standard names or as the amplifier wrote them. Those of a
        numbered cap need positions.
    region : {"frontal", "central", "parietal", "temporal", "occipital"}
        The region.

    Returns
    -------
    list of str
        Channel names, in the recording's order. It may be empty.

    Examples
    --------
    >>> import mne
    >>> import mne_motorimagery as mi
    >>> info = mne.create_info(["Fz", "C3", "Cz", "C4", "Pz"], 250.0, "eeg")
    >>> mi.pick_region(info, "central")
    ['C3', 'Cz', 'C4']
    """
    check_option("region", region, REGIONS)
    info = info_of(info)
    electrodes = electrode_sites(info)
    return [
        info.ch_names[k]
        for k in mne.pick_types(info, eeg=True)
        if region_of(electrodes[k]) == region
    ]


def region_of(electrode: str | None) -> str | None:
    """Return the region of a standard electrode; the ears have none."""
    if re.fullmatch(r"P(7|8|9|10)h?", electrode or ""):
        return "temporal"
    row = re.sub(r"(\d+h?|z)$", "", electrode or "")
    return next((region for region, rows in _ROWS.items() if row in rows), None)
