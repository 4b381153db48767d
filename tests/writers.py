"""Files in formats that no library here writes, made from their specifications."""

import struct
import warnings
from pathlib import Path

import numpy as np

import mne_motorimagery as mi


def read_and_warnings(path, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        data = mi.read_recording(path, **options)
    return data, "\n".join(str(warning.message) for warning in caught)


def events_of(raw):
    """Return (sample, description) for every annotation."""
    samples = np.round((raw.annotations.onset - raw.first_time) * raw.info["sfreq"])
    return list(
        zip(samples.astype(int).tolist(), raw.annotations.description, strict=True)
    )


def write_xdf(path, *streams):
    """Each stream is a dict of name, type, rate, stamps, values, and perhaps labels."""

    def counted(n):
        return b"\4" + struct.pack("<I", n)

    def chunk(tag, content):
        return counted(len(content) + 2) + struct.pack("<H", tag) + content

    out = b"XDF:" + chunk(1, b"<info><version>1.0</version></info>")
    for number, stream in enumerate(streams, start=1):
        values, key = stream["values"], struct.pack("<I", number)
        is_text = isinstance(values[0], str)
        described = "".join(
            f"<channel><label>{label}</label>"
            f"<unit>{stream.get('unit', '')}</unit></channel>"
            for label in stream.get("labels", ())
        )
        count = stream.get("count", 1 if is_text else len(values[0]))
        header = (
            f"<info><name>{stream['name']}</name><type>{stream['type']}</type>"
            f"<channel_count>{count}</channel_count>"
            f"<nominal_srate>{stream['rate']}</nominal_srate>"
            f"<channel_format>{'string' if is_text else 'double64'}</channel_format>"
            f"<desc><channels>{described}</channels></desc></info>"
        )
        out += chunk(2, key + header.encode())
        # Each source has a clock of its own, which the recorder measures.
        offset = 100.0 * number
        for at in (0.0, 1000.0):
            out += chunk(4, key + struct.pack("<dd", at, offset))
        rows = [
            b"\x08"
            + struct.pack("<d", stamp - offset)
            + (
                counted(len(v.encode())) + v.encode()
                if is_text
                else np.asarray(v, float).tobytes()
            )
            for stamp, v in zip(stream["stamps"], values, strict=True)
        ]
        for k in range(0, len(rows), 500):
            part = rows[k : k + 500]
            out += chunk(3, key + counted(len(part)) + b"".join(part))
    Path(path).write_bytes(out)
    return path


def write_edf(path, microvolts, names, sfreq, notes=(), begins=None, encoding="utf-8"):
    """Write EDF+ in 1 s records that begin at these times; notes are (onset, text)."""
    n_records = microvolts.shape[1] // sfreq
    begins = range(n_records) if begins is None else begins
    n = len(names) + 1

    def fields(width, *values):
        return b"".join(str(value).encode().ljust(width) for value in values)

    head = fields(8, 0) + fields(80, "X X X X", "Startdate X X X X")
    head += fields(8, "01.01.20", "10.00.00", 256 * (n + 1)) + fields(44, "EDF+D")
    head += fields(8, n_records, 1) + fields(4, n)
    head += fields(16, *names, "EDF Annotations") + fields(80, *[""] * n)
    for value in ("uV", -3276.8, 3276.7, -32768, 32767):
        head += fields(8, *[value] * n)
    head += fields(80, *[""] * n) + fields(8, *[sfreq] * (n - 1), 60) + b" " * 32 * n
    for k, begin in enumerate(begins):
        samples = np.round(10 * microvolts[:, k * sfreq : (k + 1) * sfreq]).astype(
            "<i2"
        )
        lists = f"+{begin}\x14\x14\0"
        if k < len(notes):
            lists += f"+{notes[k][0]}\x14{notes[k][1]}\x14\0"
        head += samples.tobytes() + lists.encode(encoding).ljust(120, b"\0")
    Path(path).write_bytes(head)
    return path


def write_gdf(path, microvolts, names, sfreq, events):
    """Write GDF 1; events are (sample, code, length)."""
    n, n_records = len(names), microvolts.shape[1] // sfreq
    head = b"GDF 1.25" + b"X X".ljust(160) + b"2020010110000000"
    head += (
        struct.pack("<q", 256 * (n + 1))
        + bytes(44)
        + struct.pack("<qIII", n_records, 1, 1, n)
    )
    head += b"".join(name.encode().ljust(16) for name in names) + b" " * 80 * n
    head += b"uV".ljust(8) * n + np.repeat([-3276.8, 3276.7], n).tobytes()
    head += np.repeat([-32768, 32767], n).astype("<i8").tobytes() + b" " * 80 * n
    head += np.repeat([sfreq, 3], n).astype("<i4").tobytes() + bytes(32 * n)
    records = np.split(
        np.round(10 * microvolts[:, : n_records * sfreq]), n_records, axis=1
    )
    samples, codes, lengths = np.transpose(events)
    table = b"\3" + sfreq.to_bytes(3, "little") + struct.pack("<I", len(events))
    for column, kind in (
        (samples + 1, "<u4"),
        (codes, "<u2"),
        (0 * codes, "<u2"),
        (lengths, "<u4"),
    ):
        table += column.astype(kind).tobytes()
    Path(path).write_bytes(head + np.array(records, "<i2").tobytes() + table)
    return path
