"""How long `demo` and `analyze` keep a user waiting, against an earlier release.

Each command runs in a new process on one thread. The two versions take turns, and the
figures are the medians of nine rounds. Run this in a clone with its history.
"""

import os
import resource
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import mne
import numpy as np
from recordings import IMAGINED, data_folder

RELEASE = "d2954c3"
N_ROUNDS = 9
ROOT = Path(__file__).parents[1]
THREADS = "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"


def cpu_seconds(folder: Path, arguments: list[str]) -> float:
    """Run a command with the package in a folder, which also takes numba's cache."""
    environment = os.environ | dict.fromkeys(THREADS, "1")
    environment["PYTHONPATH"] = str(folder)
    environment["NUMBA_CACHE_DIR"] = str(folder / "numba_cache")
    command = [sys.executable, "-m", "mne_motorimagery", *arguments, "--overwrite"]
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True)
    if done.returncode:
        raise SystemExit(done.stderr.decode())
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def install(old: Path, new: Path) -> None:
    """Lay out both versions as pip would: with bytecode, and without numba's cache."""
    archive, package = old.with_suffix(".tar"), "mne_motorimagery"
    command = ["git", "archive", "-o", archive, RELEASE, package]
    subprocess.run(command, cwd=ROOT, check=True)
    shutil.unpack_archive(archive, old)
    caches = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / package, new / package, ignore=caches)
    subprocess.run([sys.executable, "-m", "compileall", "-q", old, new], check=True)


def main() -> None:
    """Print the first run, which warms the caches, and then the later ones."""
    files = mne.datasets.eegbci.load_data(
        7, [*IMAGINED], path=data_folder(), update_path=False, verbose="error"
    )
    options = "--events", "T1=left", "T2=right", "--n-jobs", "1"
    analyze = ["analyze", *map(str, files), *options]
    rows = [
        ("demo, first run", ["demo"], 1),
        ("demo, warm caches", ["demo"], N_ROUNDS),
        ("analyze S007, warm caches", analyze, N_ROUNDS),
    ]
    print(f"{'CPU seconds':26}{RELEASE:>9}{'now':>7}{'ratio':>7}")
    with tempfile.TemporaryDirectory() as scratch:
        folders = Path(scratch, "old"), Path(scratch, "new")
        install(*folders)
        for title, arguments, n_rounds in rows:
            rounds = [
                [cpu_seconds(folder, arguments) for folder in folders]
                for _ in range(n_rounds)
            ]
            then, now = np.median(rounds, axis=0)
            # Within a round, both met much the same machine.
            ratios = np.array([new / old for old, new in rounds])
            spread = f"({ratios.min():.2f} to {ratios.max():.2f})"
            figures = f"{then:9.1f}{now:7.1f}{np.median(ratios):7.2f}"
            print(f"{title:26}{figures} {spread}", flush=True)


if __name__ == "__main__":
    main()
