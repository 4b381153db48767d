"""The sampling rate that the text above a table gives."""

import re

_RATE = re.compile(
    r"(?:sampl\w*[ _-]?(?:rate|freq\w*)|\bsrate|\bsfreq|\bfs\b|^\W*rate"
    r"|sampled (?:at|to)|\bsampling(?= ?[=:])|^Time(?=:\d+(?:\.\d+)?Hz))"
    r"\W{0,3}?(?:(?:in )?(?P<named>k?)hz\W{0,3}?)?(?P<mark>[=:,;\t ])[\s\"']*(?:eeg_)?"
    r"(?P<number>-?\d+(?:[ ',.]\d{3}(?!\d))*(?:[.,]\d+)?(?:e[-+]?\d+)?)(?![:/\d-])"
    r" *(?P<kilo>k?)",
    re.IGNORECASE,
)
_OTHER_SENSOR = re.compile(r"(?i)acc|gyro|motion|\bimu|\bppg|\baux|audio|video|marker")
_SLOWEST_EEG = 20


def stated_rate(lines: list[str]) -> float | None:
    """Return the rate in hertz, and refuse lines that disagree on it."""
    rates = {}
    for line in lines:
        for match in _RATE.finditer(line):
            subject = re.split(r"[,;\t]", line[: match.start()])[-1]
            if not _OTHER_SENSOR.search(subject):
                rates[_hertz(match)] = match[0].strip()
    if len(rates) > 1:
        raise ValueError(
            f"its header gives several sampling rates, {[*rates.values()]}. Give the "
            "EEG's as the sfreq option."
        )
    return next(iter(rates), None)


def _hertz(match: re.Match[str]) -> float:
    text = re.sub("[ ']", "", match["number"])
    # Where commas part the fields, one is no decimal mark.
    text = text.partition(",")[0] if match["mark"] == "," else text
    factor = 1000 if match["kilo"] or match["named"] else 1
    *groups, last = re.split("[.,]", text)
    rate = factor * float(f"{''.join(groups)}.{last}" if groups else last)
    is_grouped = groups and len(last) == 3 and last.isdigit() and rate < _SLOWEST_EEG
    return 1000 * rate if is_grouped else rate
