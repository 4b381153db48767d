"""Time and memory of reading a large table, beside pandas.read_csv on the same file.

python benchmarks/reading.py [--megabytes 100 1000]

The table is simulated: a time column, 16 channels and a marker column, with one gap.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

NAMES = "F3 Fz F4 FC3 FCz FC4 C5 C3 C1 Cz C2 C4 C6 CP3 CPz CP4"
READERS = {
    "read_recording": "mi.read_recording(path).n_times",
    "pandas.read_csv": "len(pandas.read_csv(path))",
}
# Each reader runs in a new process, whose peak memory is then its own.
MEASURE = """
import resource, sys, time, warnings, mne, pandas, mne_motorimagery as mi
mne.set_log_level("error"); warnings.simplefilter("ignore"); mi.read_recording
path, peak = sys.argv[1], lambda: resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
before, began = peak(), time.perf_counter()
count = {}
print(time.perf_counter() - began, 1024 * (peak() - before), count)
"""


def write_table(path: Path, megabytes: float) -> None:
    """Write rows until the file has this size."""
    values = np.random.default_rng(0).normal(0, 20, (9973, 16))
    rows = [",".join(f"{value:.3f}" for value in row) for row in values]
    with path.open("w") as file:
        file.write(f"time,{NAMES.replace(' ', ',')},marker\n")
        sample = 0
        while file.tell() < 1e6 * megabytes:
            file.writelines(
                f"{(sample + k) / 250:.3f},{row},{int(k == 0)}\n"
                for k, row in enumerate(rows)
            )
            sample += len(rows) + (100 if not sample else 0)


def main() -> None:
    """Print a row for each size and reader."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megabytes", type=float, nargs="+", default=[100, 1000])
    rows = []
    for size in parser.parse_args().megabytes:
        with tempfile.TemporaryDirectory() as folder:
            write_table(path := Path(folder, "table.csv"), size)
            for name, call in READERS.items():
                command = [sys.executable, "-c", MEASURE.format(call), str(path)]
                seconds, peak, count = map(
                    float, subprocess.check_output(command).split()
                )
                rows.append((size, name, seconds, peak / (8 * 16 * count)))
    columns = ["megabytes", "reader", "seconds", "peak memory / size of the EEG"]
    print(pd.DataFrame(rows, columns=columns).round(2).to_string(index=False))


if __name__ == "__main__":
    main()
