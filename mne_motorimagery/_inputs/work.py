"""Running blocks of work, in parallel and with progress when that is worth it."""

import logging
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import nullcontext
from functools import partial
from itertools import islice, product
from time import perf_counter
from typing import Any, TypeVar

import mne
from joblib import Parallel, delayed, effective_n_jobs
from tqdm import tqdm

from ..dsp._common import BLOCK_SIZE, Array, Span, block_size, slices
from .params import check_count
from .signals import Signals

T = TypeVar("T")
Verbose = bool | str | int | None

# Seconds of work below which starting threads, processes or a bar does not pay.
_WORTH_THREADS = 0.005
_WORTH_PROCESSES = 6.0
_WORTH_PROGRESS = 2.0


def is_verbose(verbose: Verbose) -> bool:
    """Tell whether an argument, or else MNE's log level, asks for routine news."""
    with nullcontext() if verbose is None else mne.use_log_level(verbose):
        return logging.getLogger("mne").getEffectiveLevel() <= logging.INFO


def progress(
    items: Iterable[T], total: int, title: str, verbose: Verbose = None
) -> Iterable[T]:
    """Show a bar once the work has taken a while, if MNE's verbosity allows it."""
    if not is_verbose(verbose) or total < 2:
        return items
    return tqdm(items, title, total, leave=False, delay=_WORTH_PROGRESS)


def run_tasks(
    function: Callable[..., T],
    tasks: Iterable[tuple[Any, ...]],
    total: int,
    owner: Any,
    *,
    holds_gil: bool = False,
) -> Iterable[T]:
    """Yield ``function(*task)`` in order, with the owner's n_jobs and verbose."""
    results = share_tasks(function, tasks, total, owner.n_jobs, holds_gil)
    return progress(results, total, type(owner).__name__, owner.verbose)


def map_rows(
    function: Callable[[list[Array]], T],
    signals: Signals,
    spans: Sequence[Span],
    owner: Any,
    *,
    budget: int = 2 * BLOCK_SIZE,
    holds_gil: bool = False,
    stacked: bool = True,
) -> Iterator[tuple[slice, slice, T]]:
    """Apply a function to the picked channels, block by block.

    It gets one array of rows x times for each span, a row being one channel of one
    trial. Unless ``stacked``, it gets trials x channels x times, which spares a copy.
    Yields (trials, positions among the picks, the function's result).
    """
    trial_size = len(signals.picks) * signals.n_times
    budget = block_size(signals.n_trials * trial_size, budget)
    batches = slices(signals.n_trials, trial_size, budget)
    blocks = list(product(batches, signals.channel_groups(budget)))

    tasks = ((signals.read(signals.picks[c], trials),) for trials, c in blocks)
    on_spans = partial(_on_spans, function, spans, stacked)
    results = run_tasks(on_spans, tasks, len(blocks), owner, holds_gil=holds_gil)
    for result, (trials, channels) in zip(results, blocks, strict=True):
        yield trials, channels, result


def fill_rows(out: Array, results: Iterable[tuple[slice, slice, Array]]) -> Array:
    """Store the results of `map_rows` in an array of trials x channels x ...."""
    for trials, channels, values in results:
        out[trials, channels] = values.reshape(out[trials, channels].shape)
    return out


def share_tasks(
    function: Callable[..., T],
    tasks: Iterable[tuple[Any, ...]],
    total: int,
    n_jobs: int | None,
    holds_gil: bool = False,
) -> Iterator[T]:
    """Work alone until the time a task takes shows that sharing the rest will pay."""
    if n_jobs is not None and check_count("n_jobs", n_jobs, -(2**16)) == 0:
        raise ValueError("n_jobs=0 has no meaning. Use None, a count, or -1 for all.")
    n_jobs, tasks = effective_n_jobs(n_jobs), iter(tasks)
    worth = _WORTH_PROCESSES if holds_gil else _WORTH_THREADS
    for done, task in enumerate(tasks, start=1):
        started = perf_counter()
        result = function(*task)
        remaining = (perf_counter() - started) * (total - done)
        yield result
        # The first task also pays for imports, caches and compilation.
        if n_jobs > 1 and done > 1 and remaining > worth:
            if holds_gil:
                jobs = (delayed(function)(*task) for task in tasks)
                yield from results_in_order(jobs, n_jobs)
            else:
                yield from _in_threads(function, tasks, n_jobs)


def _on_spans(
    function: Callable[[list[Array]], T], spans: Sequence[Span], stacked: bool, x: Array
) -> T:
    # Stacking may copy, so it is done by the thread that will read the copy.
    rows = x.reshape(-1, x.shape[-1]) if stacked else x
    return function([rows[..., start:stop] for start, stop in spans])


def _in_threads(
    function: Callable[..., T], tasks: Iterator[tuple[Any, ...]], n_jobs: int
) -> Iterator[T]:
    """Yield the results in order, with only a few tasks in memory at a time.

    joblib looks for results every 10 ms, and most of these tasks take about one.
    """
    pool = ThreadPoolExecutor(n_jobs)
    waiting: deque[Future[T]] = deque()
    try:
        for task in tasks:
            waiting.append(pool.submit(function, *task))
            if len(waiting) >= 2 * n_jobs:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
        pool.shutdown()
    finally:
        # After an error or Ctrl+C, nothing waits for the tasks that are left.
        pool.shutdown(wait=False, cancel_futures=True)


def results_in_order(jobs: Iterator[Any], n_jobs: int) -> Iterator[Any]:
    """Yield the results of joblib's jobs as they come, whatever its backend."""
    try:
        pool = Parallel(n_jobs, return_as="generator")
    except ValueError:
        # Some backends only return lists; short ones keep the memory bounded.
        with Parallel(n_jobs) as pool:
            while batch := list(islice(jobs, 4 * n_jobs)):
                yield from pool(batch)
    else:
        results = pool(jobs)
        try:
            # Unlike "yield from", a loop leaves the closing to us.
            for result in results:  # noqa: UP028
                yield result
        finally:
            # After an error or Ctrl+C, joblib would advise on its cancelled tasks.
            with warnings.catch_warnings(action="ignore"):
                results.close()
