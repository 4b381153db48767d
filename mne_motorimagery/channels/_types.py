"""What a channel measures, as far as its name tells."""

import re

from .._inputs.electrodes import bare_name, tidy_name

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


def is_housekeeping(name: str) -> bool:
    """Tell whether a name is that of a counter, a clock, a battery or the like."""
    return bool(_HOUSEKEEPING.search(bare_name(name)))


def type_from_name(name: str) -> str | None:
    """Return the type that the name of a non-brain channel gives away."""
    if is_housekeeping(name):
        return "misc"
    for kind, pattern in _TYPES.items():
        if re.search(pattern, tidy_name(name)) or re.search(pattern, bare_name(name)):
            return kind
    return None
