"""Reading channel names as amplifiers write them."""

import re
import unicodedata
from functools import cache

import mne

from ..dsp._common import Array

TEN_TWENTY = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split()  # noqa: SIM905

_LOOKALIKES = str.maketrans("АВСЕНІКМОРТХ–−", "ABCEHIKMOPTX--")  # noqa: RUF001
# MNE's own aliases put T5 and T6 at T9 and T10.
_OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
_EARS = ("A1", "A2", "M1", "M2")
_REFERENCE = r"REF\d?|LE|RE|LM|AR|AV|AVG|AVR|CAR|AA|A12|[AM][12]|[AM]1[+/]?[AM]2"
_ELECTRODE = re.compile(
    rf"(?:(?:EEG|POL)[-_: ]*)?(?P<site>[A-Z]+\d*H?)\.*"
    rf"(?:[-_:/ ]+(?P<reference>{_REFERENCE}))?"
    # MNE numbers channels that share a name.
    r"(?:-\d+)?"
)
_TYPES = {
    "eog": r"EOG|ЭОГ|^[LR]OC\b|^[LIS]O[12]\b|^[VH]EO[ULR]?$",
    "emg": r"EMG|ЭМГ|^CHIN",
    "ecg": r"E[CK]G|ЭКГ",
    "stim": r"TRIG|^STI(M|\b|\d)|STATUS|MARKER|^EVENTS?\b|^TRG|^MRK",
    "resp": r"RESP|AIRFLOW|THORAX|ABDOM|BREATH",
    "temperature": r"^TEMP(ERATURE)?(\b|\d)",
    "gsr": r"^(GSR|EDA)(\b|\d)",
    "misc": r"^(ACC|GYR|MAG|AUX|MISC|POL\b|DC\d|PHOTIC|PULSE|PLETH|PPG|S[AP]O2|SNORE"
    r"|BATTERY|COUNTER|TIMESTAMP|PACKET)",
}


def template() -> mne.channels.DigMontage:
    """Return the 10-05 montage, under the name this version of MNE gives it."""
    renamed = "colin27_1005" in mne.channels.get_builtin_montages()
    return mne.channels.make_standard_montage(
        "colin27_1005" if renamed else "standard_1005"
    )


@cache
def template_positions() -> dict[str, Array]:
    """Return each standard electrode's position in metres, in the head's frame."""
    return mne.channels.transform_to_head(template()).get_positions()["ch_pos"]


def electrode_names(names: list[str]) -> list[str | None]:
    """Return each channel's standard electrode name, or None if it has none."""
    found = [_electrode(name) for name in names]
    # In numbered banks (A1-A32, B1-B32, C1-C32), C3 is not the 10-20 electrode.
    if {"A3", "B3"} <= {name.strip().upper() for name in names}:
        return [None] * len(names)
    return found


def type_from_name(name: str) -> str | None:
    """Return the type that the name of a non-brain channel gives away."""
    upper = _tidy(name)
    for kind, pattern in _TYPES.items():
        if re.search(pattern, upper) or re.search(
            pattern, re.sub(r"^EEG[- :]*", "", upper.translate(_LOOKALIKES))
        ):
            return kind
    return None


@cache
def _spellings() -> dict[str, str]:
    return {name.upper(): name for name in template_positions()} | _OLD_NAMES


def _tidy(name: str) -> str:
    text = unicodedata.normalize("NFKC", name).upper().replace("_", " ")
    return text.replace("ЭЭГ", "EEG").strip(" .\0\t")


def _electrode(name: str) -> str | None:
    match = _ELECTRODE.fullmatch(_tidy(name).translate(_LOOKALIKES))
    # One ear against the other is a bipolar channel.
    if not match or (match["site"] in _EARS and match["reference"] in _EARS):
        return None
    return _spellings().get(match["site"])
