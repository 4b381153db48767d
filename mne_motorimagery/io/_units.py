"""Making sure that EEG is in volts."""

import numpy as np

from ..dsp._common import Array
from ._request import UNITS, Request

# The spread of EEG within a second, from a narrow band to a lot of mains hum.
_PLAUSIBLE_VOLTS = 1e-7, 3e-3
_N_WINDOWS = 100


def typical_spread(rows: list[Array], sfreq: float) -> float:
    """Return the median standard deviation within a second, over channels not flat."""
    spreads = []
    for row in rows:
        length = min(len(row), max(8, round(sfreq)))
        starts = np.linspace(0, len(row) - length, _N_WINDOWS).astype(int)
        windows = row[starts[:, np.newaxis] + np.arange(length)]
        windows = windows[np.isfinite(windows).all(axis=1)]
        windows = windows[np.ptp(windows, axis=1) > 0]
        if len(windows):
            spreads.append(np.median(windows.std(axis=1)))
    return float(np.median(spreads)) if spreads else 0.0


def factor_to_volts(spread: float, stated: str | None, request: Request) -> float:
    """Return what turns numbers of this spread into volts.

    The user's unit outranks the one that the file states. Either may be None.
    """
    if request.unit is not None:
        _doubt(spread * UNITS[request.unit], request)
        return UNITS[request.unit]
    if stated is None:
        for unit in ("uV", "V"):
            if not spread or is_plausible(spread * UNITS[unit]):
                request.changes.append(
                    f"Took the numbers, of no stated unit, as {unit}."
                )
                return UNITS[unit]
        raise ValueError(
            f"the file gives no unit, and a typical amplitude of {spread:.2g} suits "
            "neither volts nor microvolts. Give the unit option: V, mV, uV or nV."
        )
    volts = spread * UNITS[stated]
    if spread and not is_plausible(volts):
        for factor, word in ((1e-6, "large"), (1e6, "small")):
            if is_plausible(volts * factor):
                request.problems.append(
                    f"The amplitudes, about {volts:.2g} V, are a million times too "
                    f"{word} for EEG, so they were multiplied by {factor:g}. If they "
                    f"are right, give the unit option as {stated}."
                )
                return UNITS[stated] * factor
    _doubt(volts, request)
    return UNITS[stated]


def is_plausible(volts: float) -> bool:
    """Tell whether a spread in volts could be that of EEG."""
    return _PLAUSIBLE_VOLTS[0] <= volts < _PLAUSIBLE_VOLTS[1]


def _doubt(volts: float, request: Request) -> None:
    if volts and not is_plausible(volts):
        request.problems.append(
            f"The amplitudes are about {volts:.2g} V, and those of EEG are near 1e-05 "
            "V. Check the unit option."
        )
