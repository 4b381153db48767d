"""Which electrode a channel is, however an amplifier spells its name."""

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
    rf"(?:(?:EEG|POL)[-_:. ]*)?(?P<site>[A-Z]+\d*H?)\.*"
    rf"(?:[-_:/ ]+(?P<reference>{_REFERENCE}))?"
    # MNE numbers channels that share a name.
    r"(?:-\d+)?"
)
_BANK = re.compile(r"(1-)?[A-H]\d+")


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
    banked = [bool(_BANK.fullmatch(bare_name(name))) for name in names]
    pairs = list(zip(found, banked, strict=True))
    only_banked = sum(in_bank and not site for site, in_bank in pairs)
    only_standard = sum(bool(site) and not in_bank for site, in_bank in pairs)
    if only_banked > max(1, only_standard):
        return [None if in_bank else site for site, in_bank in pairs]
    return found


def bipolar_pair(name: str) -> tuple[str, str] | None:
    """Return the two standard electrodes in a name such as ``FC3-CP3``."""
    match = re.fullmatch(r"(\w+)\.* ?[-:/] ?(\w+)(-\d+)?", bare_name(name))
    sites = [_spellings().get(site) for site in match.groups()[:2]] if match else []
    return (sites[0], sites[1]) if sites and sites[0] and sites[1] else None


@cache
def _spellings() -> dict[str, str]:
    return {name.upper(): name for name in template_positions()} | _OLD_NAMES


def tidy_name(name: str) -> str:
    """Return a name in capitals, without its padding."""
    text = unicodedata.normalize("NFKC", name).upper().replace("_", " ")
    return text.replace("ЭЭГ", "EEG").strip(" .\0\t")


def bare_name(name: str) -> str:
    """Return a tidy name in Latin letters, without its ``EEG`` prefix."""
    return re.sub(r"^EEG[- :.]*", "", tidy_name(name).translate(_LOOKALIKES))


def _electrode(name: str) -> str | None:
    match = _ELECTRODE.fullmatch(tidy_name(name).translate(_LOOKALIKES))
    # One ear against the other is a bipolar channel.
    if not match or (match["site"] in _EARS and match["reference"] in _EARS):
        return None
    return _spellings().get(match["site"])
