"""The channels that a visit records, and where the person says they are."""

import re
import warnings
from collections import Counter
from collections.abc import Collection, Mapping, Sequence

import mne
import numpy as np

from .._inputs.electrodes import electrode_names
from .._inputs.params import check_number
from ..channels._montage import standardize_montage
from ..channels._sites import electrode_sites, site_directions
from ..decoding._cap import leads_of
from ..decoding._population import LOWEST_RATE
from ..io._request import VOLTAGES
from ..io._samples import unique_names


class Headset:
    """A source's channels of voltage, under names that alone say where they are.

    ``rows`` are their positions in a chunk, and ``electrodes`` those of the EEG among
    them. ``info`` describes them as a reader of the recording will find them.
    """

    def __init__(
        self, source: mne.Info, renamed: Mapping[str, str | None] | None = None
    ) -> None:
        self._renamed = dict(renamed or {})
        self.sfreq = check_number("The sampling rate", source["sfreq"], LOWEST_RATE)
        kinds, sites = source.get_channel_types(), electrode_sites(source)
        self.rows = [k for k, kind in enumerate(kinds) if kind in VOLTAGES]
        self._kinds = [kinds[k] for k in self.rows]
        self.electrodes = [k for k, kind in enumerate(self._kinds) if kind == "eeg"]
        if not self.electrodes:
            raise ValueError(
                f"None of the channels {source.ch_names} is EEG. Name their sites with "
                "the channels option."
            )
        self.source_names = [source.ch_names[k] for k in self.rows]
        self._is_bad = [name in source["bads"] for name in self.source_names]
        counts = Counter(sites)
        # The files keep no positions, so a numbered electrode takes its site's name.
        names = [
            sites[k] if sites[k] and counts[sites[k]] == 1 else name
            for k, name in zip(self.rows, self.source_names, strict=True)
        ]
        self._describe(unique_names([_storable(name or "") for name in names]))

    @property
    def names(self) -> list[str]:
        """The names of the EEG electrodes."""
        return [self.info.ch_names[k] for k in self.electrodes]

    @property
    def channels_option(self) -> dict[str, str | None] | None:
        """What turns the amplifier's own names into these."""
        own = {new: old for old, new in self._renamed.items()}
        pairs = zip(self.source_names, self.info.ch_names, strict=True)
        option = self._renamed | {own.get(a, a): b for a, b in pairs if a != b}
        return option or None

    def rename(self, names: Sequence[str]) -> None:
        """Name the EEG electrodes anew."""
        every = [*self.info.ch_names]
        for k, name in zip(self.electrodes, names, strict=True):
            every[k] = electrode_names([name])[0] or _storable(name)
        if twice := [name for name, count in Counter(every).items() if count > 1]:
            raise ValueError(f"Two electrodes are called {twice[0]}. Rename one.")
        self._describe(every)

    def with_bads(self, bads: Collection[str]) -> mne.Info:
        """Return a copy of ``info`` in which some more channels are bad."""
        info = self.info.copy()
        info["bads"] = [n for n in info.ch_names if n in bads or n in info["bads"]]
        return info

    def _find_places(self) -> list[list[float] | None]:
        """Return each electrode seen from above, nose up, with the ears at 1."""
        leads, found = leads_of(self.info), []
        for lead in (leads[k] for k in self.electrodes):
            x, y, z = sum((site_directions()[site] for site in lead), np.zeros(3))
            level = np.hypot(x, y)
            scale = np.arctan2(level, z) / (np.pi / 2) / max(level, 1e-9)
            found.append([round(x * scale, 3), round(y * scale, 3)] if lead else None)
        return found

    def _describe(self, names: list[str]) -> None:
        # The page shows which electrodes have no known site.
        with warnings.catch_warnings(action="ignore"), mne.use_log_level("error"):
            info = standardize_montage(mne.create_info(names, self.sfreq, self._kinds))
        info["bads"] = np.compress(self._is_bad, info.ch_names).tolist()
        self.info = info
        self.places = self._find_places()


def _storable(name: str) -> str:
    """Replace what would break a line or a cell of the recording's files."""
    printable = "".join(c if c.isprintable() else " " for c in name)
    return re.sub(r'["\\%#;]', "_", printable).strip() or "unnamed"
