"""Each method's speed and memory, as ratios to its peers in the same run.

python benchmarks/speed.py [peers] [siftings] [passes] [scaling] [workers] [streams]
                           [imports] [quick]

"quick" repeats a few rows of "peers" and "workers", and runs only if it is named.
Everything runs on one thread unless it says otherwise. Set MNE_USE_NUMBA=false for the
figures without the fast extra. The data are simulated 1/f noise.
"""

import os

for _variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[_variable] = "1"

import subprocess
import sys
import time
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial

import mne
import numpy as np
import peers
from recordings import CAP
from sklearn.base import clone

import mne_motorimagery as mi
from mne_motorimagery.dsp import dfa, emd, morlet

SFREQ = peers.SFREQ
# Two calls take turns this often, or as often as fits into these seconds.
N_ROUNDS, RACE_SECONDS = 20, 15
ALPHA = {"alpha": (8, 12)}
STEPS = {
    "MorletBandPower": mi.MorletBandPower(bands=ALPHA, log=False),
    "WaveletSkeleton": mi.WaveletSkeleton(),
    "DFAExponent": mi.DFAExponent(),
    "MultisetCodeImage": mi.MultisetCodeImage(),
    "EOG, block": mi.EOGGramSchmidt(),
    "EOG, sliding": mi.EOGGramSchmidt(mode="sliding"),
    "EOG, adaptive": mi.EOGGramSchmidt(method="adaptive"),
    "EMDTrend": mi.EMDTrend(),
    "EMDTrend, fixed": mi.EMDTrend(n_siftings=10),
}
Data = mne.io.BaseRaw | mne.BaseEpochs


def pink(*shape: int) -> np.ndarray:
    """Return noise of about 10 µV whose power falls as 1/f above 1 Hz."""
    rng, out = np.random.default_rng(0), np.empty(shape)
    freqs = np.fft.rfftfreq(shape[-1], 1 / SFREQ)
    gain = 4e-5 * (freqs >= 1) / np.sqrt(np.maximum(freqs, 1))
    for part in out:
        part[:] = np.fft.irfft(
            np.fft.rfft(rng.normal(size=part.shape)) * gain, shape[-1]
        )
    return out


def load(kind: str, size: float = 1) -> Data:
    """Return 300 trials of 3 s, or 30 minutes, times ``size``: 19 EEG and 2 EOG."""
    info = mi.standardize_montage(mne.create_info([*CAP, "VEOG", "HEOG"], SFREQ, "eeg"))
    if kind == "trials":
        inst = mne.EpochsArray(pink(round(300 * size), 21, 750), info)
    else:
        inst = mne.io.RawArray(pink(21, round(1800 * SFREQ * size)), info)
    return inst.set_eeg_reference([])


def timed(function: Callable[[], object], most: int = 7) -> tuple[float, object]:
    """Return the best time of some calls, fewer if they are slow, and the result."""
    times: list[float] = []
    while len(times) < most and sum(times) < (10 if len(times) < 2 else 4):
        started = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - started)
    return min(times), result


def in_turn(calls: list[Callable[[], object]], n_rounds: int = 3) -> np.ndarray:
    """Return each call's best time; taking turns, they meet the same machine."""
    return np.min([[timed(f, 1)[0] for f in calls] for _ in range(n_rounds)], axis=0)


def one_pass(arrays: list[np.ndarray]) -> float:
    """Return the time to read each value once, as a sum does."""
    return timed(lambda: [x.sum() for x in arrays])[0]


def peak_memory(function: Callable[[], object]) -> int:
    """Return the most bytes that a call holds at once, its result included."""
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def race(
    title: str, ours: Callable, theirs: dict[str, tuple[Callable, Callable]]
) -> None:
    """Time ours and each peer; a peer's second function checks that they agree."""
    result = ours()
    for name, (function, check) in theirs.items():
        their_seconds, their_result = timed(function, 1)
        agreement = check(result, their_result)
        del their_result
        if n_rounds := min(N_ROUNDS, int(RACE_SECONDS / their_seconds)):
            seconds, their_seconds = in_turn([ours, function], max(2, n_rounds))
        else:
            seconds = timed(ours)[0]
        print(
            f"{title:29} {seconds:7.3f} s  {their_seconds / seconds:7.2f}x  "
            f"{name}; {agreement}",
            flush=True,
        )


def run(name: str, inst: Data, **options: object) -> Callable[[], object]:
    """Return a call that fits a step and transforms the data."""
    return partial(clone(STEPS[name]).set_params(**options).fit_transform, inst)


def race_skeleton(trials: mne.BaseEpochs) -> None:
    """Race on 4-30 Hz in steps of 0.25 Hz, and on 60 trials, as MNE is slow there."""
    inst, freqs = trials[:60], np.arange(4, 30.1, 0.25)
    theirs = peers.spectrum(inst.get_data("eeg"), freqs)
    race(
        "WaveletSkeleton, 60 trials", run("WaveletSkeleton", inst, freqs=freqs), theirs
    )


def race_prime_length() -> None:
    """Race band power on 751 samples, which is how MNE cuts 3 s at 250 Hz."""
    x = pink(300, 19, 751)
    ours = run("MorletBandPower", x, sfreq=SFREQ)
    race("MorletBandPower, 751 samples", ours, peers.morlet(x))


def against_peers() -> None:
    """Print how many times faster than each peer we are."""
    for kind in ("trials", "recording"):
        inst = load(kind)
        x = inst.get_data("eeg").reshape(-1, 19, len(inst.times))
        race(f"MorletBandPower, {kind}", run("MorletBandPower", inst), peers.morlet(x))
        race(f"DFAExponent, {kind}", run("DFAExponent", inst), peers.dfa(x))
        if kind == "trials":
            race_skeleton(inst)
            race_prime_length()
        race(
            f"MultisetCodeImage, {kind}",
            run("MultisetCodeImage", inst),
            peers.filters(x),
        )
        race(f"EOG block, {kind}", run("EOG, block", inst), peers.regression(inst))
        for window in (1.5, 3.0, 60.0, 600.0)[: 2 if kind == "trials" else 4]:
            block = run("EOG, block", inst, window=window)
            race(
                f"EOG sliding {window:g} s, {kind}",
                run("EOG, sliding", inst, window=window),
                {"block mode": (block, peers.similar_eeg)},
            )
        # The default rule takes minutes for one channel of the whole recording.
        part = inst if kind == "trials" else load(kind, 0.1).pick([0, 1])
        rows = part.get_data("eeg").reshape(-1, len(part.times))
        title = "trials" if kind == "trials" else "2 x 3 min"
        race(f"EMDTrend, {title}", run("EMDTrend", part), peers.sifting(rows))


def siftings() -> None:
    """Print the same for ten siftings a mode, on the whole recording."""
    inst, name = load("recording"), "EMDTrend, fixed"
    # EMD-signal takes minutes for all the channels.
    for peer, part in ("emd", inst), ("EMD-signal", inst.copy().pick([0])):
        rows = part.get_data("eeg")
        theirs = peers.sifting(rows, STEPS[name].n_siftings)
        race(f"{name}, {len(rows)} x 30 min", run(name, part), {peer: theirs[peer]})


def passes() -> None:
    """Print the time on the trials in passes over them, and what it goes to."""
    inst = load("trials")
    x = np.ascontiguousarray(inst.get_data("eeg"))
    blocks = np.array_split(x.reshape(-1, x.shape[-1]), 17)
    scales, unit = mi.DFAExponent().fit(inst).scales_, one_pass([x])
    kernels = {
        "MorletBandPower": lambda rows: morlet.mean_band_power(rows, SFREQ, [(8, 12)]),
        "DFAExponent": lambda rows: dfa.fluctuations([rows], scales, 1),
        "EMDTrend": lambda rows: emd.extract(rows, 4),
    }
    print(f"One pass takes {unit * 1e3:.1f} ms.")
    for name in STEPS:
        text = f"{name:18} {timed(run(name, inst))[0] / unit:6.0f} passes"
        if kernel := kernels.get(name):
            # These steps learn nothing, so their fit is the checks.
            checks = timed(partial(clone(STEPS[name]).fit, inst))[0] / unit
            alone = timed(lambda kernel=kernel: [*map(kernel, blocks)])[0] / unit
            text += f"; the kernel alone {alone:.1f}, the checks {checks:.1f}"
        print(text, flush=True)


def scaling() -> None:
    """Print the growth in time at ten times the size, and the peak extra memory."""
    compiled = os.environ.get("MNE_USE_NUMBA") != "false"
    for kind in ("trials", "recording"):
        small, large = load(kind), load(kind, 10)
        for name in STEPS:
            pair, size = (small, large), 1.0
            if name.startswith("EMDTrend") and (kind == "recording" or not compiled):
                size = 0.1 if name == "EMDTrend, fixed" and compiled else 0.01
                pair = load(kind, size), load(kind, 10 * size)
            first, second = (timed(run(name, inst))[0] for inst in pair)
            measured = small if pair[0] is small else pair[1]
            peak, result = peak_memory(run(name, measured)), run(name, measured)()
            output = result if isinstance(result, np.ndarray) else result.get_data()
            extra = (peak - output.nbytes) / measured.get_data("eeg").nbytes
            note = f" ({size:g} and {10 * size:g} of the size)" if size < 1 else ""
            print(
                f"{name:18} {kind:10} {first:7.3f} s, {second / first:5.1f}x at ten "
                f"times; extra memory {extra:.2f} of the input{note}",
                flush=True,
            )


def two_jobs(name: str, inst: mne.BaseEpochs) -> str:
    """Describe the speed-up from n_jobs=2."""
    calls = [run(name, inst, n_jobs=n) for n in (1, 2)]
    one, two = in_turn(calls, min(N_ROUNDS, 2 + int(3 / timed(calls[0], 1)[0])))
    return f"{one / two:.2f}x on {len(inst)} trials"


def workers() -> None:
    """Print the speed-up from n_jobs=2 on small and large inputs."""
    small, medium, large = (load("trials", size) for size in (0.1, 1, 10))
    for name in STEPS:
        gains = []
        for inst in (
            small,
            medium if name.startswith(("EMDTrend", "WaveletSkeleton")) else large,
        ):
            gains.append(two_jobs(name, inst))
        print(f"{name:18} n_jobs=2: {', '.join(gains)}", flush=True)


def streams() -> None:
    """Print the share of real time on 64 channels at 250 Hz, in 100 ms chunks."""
    names = mne.channels.make_standard_montage("biosemi64").ch_names
    info = mi.standardize_montage(
        mne.create_info([*names, "VEOG", "HEOG"], SFREQ, "eeg")
    )
    data = pink(66, 90 * SFREQ)
    training = mne.io.RawArray(data[:, : 20 * SFREQ], info)
    training.set_annotations(mne.Annotations([5], 10, "task"))
    for name, decoder in {
        "ImageryDetector": mi.ImageryDetector(),
        "EMDImageryDetector": mi.EMDImageryDetector(causal=True),
        "SlidingWindowDecoder": mi.SlidingWindowDecoder().fit(training),
        "EOGGramSchmidt": mi.EOGGramSchmidt(mode="sliding"),
    }.items():
        stream = decoder.stream(info)
        # Timing starts once every buffer is full.
        stream.push(data[:, : 30 * SFREQ])
        started = time.perf_counter()
        for chunk in np.split(data[:, 30 * SFREQ :], 600, axis=1):
            stream.push(chunk)
        print(f"{name:21} {(time.perf_counter() - started) / 60:.1%} of real time")


def imports() -> None:
    """Print what importing the package adds to importing MNE and sklearn."""
    code = (
        "import mne, sklearn, time; t = time.perf_counter(); import mne_motorimagery; "
        "print(time.perf_counter() - t)"
    )
    times = [
        float(subprocess.check_output([sys.executable, "-c", code])) for _ in range(5)
    ]
    print(f"import mne_motorimagery adds {np.median(times):.2f} s")


def quick() -> None:
    """Print one race for each method but EMD, and two speed-ups from n_jobs=2."""
    trials, recording = load("trials"), load("recording")
    x = trials.get_data("eeg")
    race_skeleton(trials)
    for name, theirs in {
        "MorletBandPower": peers.morlet(x),
        "MultisetCodeImage": peers.filters(x),
        "DFAExponent": {"antropy": peers.dfa(x)["antropy"]},
    }.items():
        race(f"{name}, trials", run(name, trials), theirs)
    ours = run("EOG, block", recording)
    race("EOG block, recording", ours, peers.regression(recording))
    large = load("trials", 10)
    for name in ("MorletBandPower", "DFAExponent"):
        print(f"{name:18} n_jobs=2: {two_jobs(name, large)}", flush=True)


def run_parts(parts: dict[str, Callable[[], None]]) -> None:
    """Run the parts that the command line names, or all but "quick"."""
    if unknown := {*sys.argv[1:]} - {*parts}:
        raise SystemExit(f"Unknown part {sorted(unknown)}; choose from {list(parts)}.")
    mne.set_log_level("error")
    for chosen in sys.argv[1:] or [name for name in parts if name != "quick"]:
        parts[chosen]()


if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".*fewer than 4 modes")
    warnings.filterwarnings("ignore", module="emd")
    others = siftings, passes, scaling, workers, streams, imports, quick
    run_parts({"peers": against_peers} | {f.__name__: f for f in others})
