"""What long calibrations and large studies cost, as ratios within one run.

python benchmarks/costs.py [calibration] [windows] [study] [cohort] [features]

Everything runs on one thread. Memory is the peak that tracemalloc sees beyond the
input, without the imported libraries. Only "windows" uses real recordings.
"""

import speed  # noqa: I001 - first, since it sets the number of threads

import tempfile
import warnings
from functools import partial
from time import perf_counter

import mne
import numpy as np
from recordings import IMAGINED, read_run
from speed import in_turn, peak_memory

import mne_motorimagery as mi

HANDS = ["left", "right"]
SECONDS_A_TRIAL = 9.5


def simulated(seed: int, n_trials: int, sfreq: float = 160) -> mne.io.BaseRaw:
    """Return a simulated recording with 19 channels of EEG, and EOG and EMG."""
    return mi.simulate_recording(random_state=seed, n_trials=n_trials, sfreq=sfreq)


def trials_of(raw: mne.io.BaseRaw) -> mne.BaseEpochs:
    """Cut no more than what a study scores, which makes the smallest input."""
    return mne.Epochs(raw, None, HANDS, 0.5, 3.5, None, picks="eeg", preload=True)


def calibration() -> None:
    """Print how much longer CommandDecoder.fit takes on 40 minutes than on 4."""

    def runs(count: int, minutes: float) -> list[mne.io.BaseRaw]:
        n_trials = round(1.1 * 60 * minutes / SECONDS_A_TRIAL)
        whole = (simulated(seed, n_trials, 250) for seed in range(count))
        return [raw.crop(0, 60 * minutes) for raw in whole]

    for title, sizes in {
        "one recording": [(1, 4), (1, 40)],
        "runs of 2 minutes": [(2, 2), (20, 2)],
    }.items():
        data = [runs(*size) for size in sizes]
        short, long = in_turn([partial(mi.CommandDecoder().fit, runs) for runs in data])
        passes = long / speed.one_pass([raw.get_data("eeg") for raw in data[1]])
        print(
            f"CommandDecoder.fit, {title}: {short:.1f} s for 4 minutes, and "
            f"{long / short:.1f}x for 40 ({passes:.0f} passes)",
            flush=True,
        )


def windows() -> None:
    """Print what both decoders take on two runs of 64 channels, and then live."""
    *raws, live = (read_run(7, run, "eeg") for run in IMAGINED)
    others = mi.read_population().without("S007")
    decoders = mi.CommandDecoder(population=others), mi.SlidingWindowDecoder()
    fits = [
        partial(decoder.fit, raws, {"T1": "left", "T2": "right"})
        for decoder in decoders
    ]
    times = in_turn(fits)
    for decoder, fit, seconds in zip(decoders, fits, times, strict=True):
        peak, stream, began = (
            peak_memory(fit),
            decoder.stream(live.info),
            perf_counter(),
        )
        for chunk in np.split(live.get_data(stop=9600), 600, axis=1):
            stream.push(chunk)
        print(
            f"{type(decoder).__name__:21} fit {seconds:.1f} s, "
            f"{seconds / times[0]:.1f}x, {peak / 1e6:.0f} MB; "
            f"live {(perf_counter() - began) / 60:.1%} of real time",
            flush=True,
        )


def study() -> None:
    """Print the memory of evaluate's default methods on 450 trials."""
    raw = simulated(0, 450)
    # The first call also imports and compiles.
    mi.evaluate(simulated(1, 12), events=HANDS)
    for title, data in {
        "one Epochs": [trials_of(raw)],
        "five Epochs": [trials_of(simulated(seed, 90)) for seed in range(5)],
        "one Raw with EOG": [raw],
    }.items():
        size = sum(inst.get_data().nbytes for inst in data)
        peak = peak_memory(partial(mi.evaluate, data, events=HANDS))
        print(
            f"evaluate, {title}: {peak / size:.1f}x its {size / 1e6:.0f} MB", flush=True
        )


def cohort() -> None:
    """Print what each further person adds to the memory when people are held out."""
    people = [(f"P{seed}", trials_of(simulated(seed, 45))) for seed in range(16)]
    size = people[0][1].get_data().nbytes
    evaluate = partial(mi.evaluate, events=HANDS, hold_out="people")
    evaluate(dict(people[:2]))
    for methods in ["power"], ["csp", "tangent"], None:
        few, many = (
            peak_memory(partial(evaluate, dict(people[:count]), methods=methods))
            for count in (8, 16)
        )
        print(
            f"{methods or 'default methods'}: {few / 1e6:.0f} MB for 8 people and "
            f"{many / 1e6:.0f} for 16; each adds {(many - few) / 8 / size:.2f} of "
            "their trials",
            flush=True,
        )


def features() -> None:
    """Print what extract_features takes on 100 subjects' files, against 10."""
    with tempfile.TemporaryDirectory() as folder:
        paths = [f"{folder}/{seed}_raw.fif" for seed in range(100)]
        for seed, path in enumerate(paths):
            simulated(seed, 24).save(path)
        for steps in ["erds", "power", "dfa"], ["codes"]:
            calls = [
                partial(mi.extract_features, dict(enumerate(some)), steps, events=HANDS)
                for some in (paths[:10], paths)
            ]
            calls[0]()
            short, long = in_turn(calls, 1)
            few, many = map(peak_memory, calls)
            print(
                f"{steps}: {short:.1f} s and {few / 1e6:.0f} MB for 10 subjects; "
                f"{long / short:.1f}x the time and {many / 1e6:.0f} MB for 100",
                flush=True,
            )


if __name__ == "__main__":
    warnings.simplefilter("ignore", RuntimeWarning)
    parts = calibration, windows, study, cohort, features
    speed.run_parts({part.__name__: part for part in parts})
