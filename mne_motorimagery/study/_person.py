"""One person, from files to scores."""

import logging
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from math import ceil
from typing import Any

import mne
import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from .._inputs.signals import SIMULATED
from ..channels._regions import pick_region
from ..decoding._leaks import shipped_people
from ..dsp._common import Array
from ..features._erds import compute_erds
from ..io._quality import check_quality
from ..io._request import Request
from ..viz._mu_peak import MuPeak, measure_mu_peak
from . import _names as names
from ._cohort import Sessions, other_person
from ._detections import score_detectors
from ._folds import Fold
from ._methods import SLOW, Bench
from ._patterns import correlate, default_bands, log_band_powers
from ._runs import Account, naming_lost_cues, read_runs
from ._scores import Score, score_folds
from ._trials import Protocol, Trials, prepare

# The wavelet smears the first moments after the cue back into the baseline.
BASELINE = None, -0.2
WHOLE_PEOPLE = "whole people"
_POP_RATIO = 3.0
logger = logging.getLogger("mne_motorimagery")


@dataclass
class Plan:
    """What `evaluate` was asked to do with everyone."""

    protocol: Protocol
    reading: Request
    methods: dict[str, Any] | None
    detectors: bool
    is_alone: bool
    n_jobs: int | None


@dataclass
class Person:
    """All that is kept of a person, which is little of their EEG."""

    account: Account
    files: list[str]
    counts: dict[str, int]
    info: mne.Info
    fold_kind: str
    quality: pd.DataFrame
    is_simulated: bool
    known: set[str]
    span: tuple[float, float]
    fold_names: list[str] = field(default_factory=list)
    scores: dict[str, Score] = field(default_factory=dict)
    checks: dict[str, Score] = field(default_factory=dict)
    erds: dict[str, Any] = field(default_factory=dict)
    detections: list[dict[str, Any]] = field(default_factory=list)
    # For each method, classes x bands x channels.
    patterns: dict[str, Array] | None = None
    # For a report on one person: trials at the hand areas, and with their baselines.
    central: mne.BaseEpochs | None = None
    around_cues: mne.BaseEpochs | None = None
    eog_example: tuple[Any, Any] | None = None
    mu_peak: MuPeak | None = None
    # Only while people are held out from each other.
    bench: Bench | None = None


@contextmanager
def recording_warnings(account: Account) -> Iterator[None]:
    """Quieten MNE, and keep the warnings for the account."""
    with warnings.catch_warnings(record=True) as caught, mne.use_log_level("error"):
        warnings.simplefilter("always")
        yield
    said = [str(w.message) for w in caught if issubclass(w.category, RuntimeWarning)]
    account.warnings[:] = dict.fromkeys(account.warnings + said)


def study_person(name: str, sessions: Sessions, plan: Plan) -> Person:
    """Read, clean and score one person."""
    account = Account()
    if not plan.is_alone:
        logger.info(f"Working on {name}")
    with recording_warnings(account):
        recordings, session_of = read_runs(sessions, plan.reading, account)
        descriptions = {data.info["description"] for data in recordings.values()}
        with naming_lost_cues(account):
            trials = prepare(recordings, session_of, plan.protocol, account)
        broad, info = trials.epochs.get_data(copy=False), trials.epochs.info
        known = shipped_people(recordings.values(), broad, info)
        by_run = {run: broad[trials.run_names == run] for run in trials.runs}
        if reason := other_person(recordings, by_run, info["sfreq"]):
            account.warnings.append(
                f"These files are scored as one person's, but {reason}. If they are "
                "different people, give each a folder or a name of their own."
            )
        quality = {run: check_quality(own.raw) for run, own in trials.runs.items()}
        person = Person(
            account,
            [*trials.runs],
            dict(sorted(Counter(trials.labels.tolist()).items())),
            info,
            trials.fold_kind,
            pd.concat(quality, names=["file"]),
            descriptions == {SIMULATED},
            known,
            (trials.epochs.tmin, trials.epochs.tmax),
        )
        bench = Bench(
            trials.epochs, trials.narrow, trials.labels, trials.meanings, known
        )
        bench.design = trials.design
        if plan.protocol.hold_out == "people":
            person.bench = bench
        else:
            score_person(person, bench, trials.folds, plan)
        if plan.detectors:
            person.detections = score_detectors(trials, account)
        _keep_for_figures(person, trials, plan.is_alone)
    return person


def score_person(
    person: Person, bench: Bench, folds: Sequence[Fold], plan: Plan
) -> None:
    """Score each method and check on the same folds; warn of any that cannot run."""
    methods, checks = plan.methods or bench.default_methods(), bench.checks()
    account, power = person.account, np.einsum("nct,nct->n", bench.narrow, bench.narrow)
    x, info = bench.epochs.get_data(copy=False), bench.epochs.info
    powers, patterns = log_band_powers(x, info["sfreq"], default_bands(info)), {}

    def score(count: int, title: str, method: Any) -> Score | Exception:
        if plan.is_alone and count <= len(methods):
            logger.info(f"[{count}/{len(methods)}] {title}")
        try:
            found = [bench.predict(method, fold) for fold in folds]
            if count <= len(methods):
                patterns[title] = correlate(powers, folds, found)
            mutual = method not in (names.UNLABELLED, names.ADAPTIVE)
            return score_folds(bench.labels, folds, found, mutual, power, bench.design)
        # A user's estimator may fail in any way, which must not lose the other methods.
        except Exception as error:
            return error

    # With no other people to share out, the methods are shared among threads.
    n_jobs = plan.n_jobs if plan.is_alone else 1
    pool = Parallel(n_jobs, require="sharedmem", batch_size=1)
    jobs = [*methods.items(), *checks.items()]
    results = pool(delayed(score)(k, *job) for k, job in enumerate(jobs, start=1))
    for k, ((title, _), result) in enumerate(zip(jobs, results, strict=True)):
        is_method = k < len(methods)
        if isinstance(result, Score):
            (person.scores if is_method else person.checks)[title] = result
        else:
            notes = account.warnings if is_method else account.steps
            notes.append(f"{title} was not scored: {result}")
    if not person.scores:
        raise ValueError(f"No method could be scored. {results[0]}") from results[0]
    if {*SLOW} & {*person.scores} and bench.spread_out is not bench.epochs:
        account.steps.append(
            "The skeleton, the EMD trend and the code images used only "
            f"{', '.join(bench.spread_out.ch_names)}, for speed."
        )
    person.fold_names = [fold.name for fold in folds]
    person.patterns = patterns
    _note_pretrained(person, methods, plan)


def _note_pretrained(person: Person, methods: dict[str, Any], plan: Plan) -> None:
    steps = person.account.steps
    if plan.methods is None and names.PRETRAINED not in methods:
        steps.append(
            "Did not score the pretrained classifier, which needs the classes left and "
            "right, with at most rest."
        )
    elif person.known:
        steps.append(
            f"Took {', '.join(sorted(person.known))} out of the shipped population, "
            "because these seem to be their recordings."
        )
    unlabelled = person.scores.get(names.UNLABELLED)
    is_fair = unlabelled and unlabelled.design.is_shuffled
    if (
        unlabelled
        and is_fair
        and unlabelled.mean_auc < np.quantile(unlabelled.luck, 0.01)
    ):
        person.account.warnings.append(
            f"Without labels the score is {unlabelled.mean_auc:.2f}, clearly below "
            "chance. The hands or the sides of the cap may be swapped."
        )


def hand_channels(info: mne.Info) -> list[str]:
    """Return C3 and C4, or the two channels that come closest."""
    hands = [name for name in ("C3", "C4") if name in info.ch_names]
    return [*dict.fromkeys(hands + pick_region(info, "central") + info.ch_names)][:2]


def _keep_for_figures(person: Person, trials: Trials, is_alone: bool) -> None:
    # The first recording that allows it is measured, as it was read.
    for run in trials.runs.values():
        with suppress(ValueError):
            person.mu_peak = person.mu_peak or measure_mu_peak(run.raw)
    around = trials.around_cues
    if around is not None:
        # One electrode's pop would outweigh all other trials in a mean of power.
        peaks = np.abs(np.diff(around.get_data(copy=False))).max(axis=-1)
        excess = (peaks / np.maximum(np.median(peaks, axis=0), 1e-300)).max(axis=1)
        if (spoilt := excess > max(_POP_RATIO, np.quantile(excess, 0.75))).any():
            around = around[~spoilt]
            person.account.steps.append(
                f"Left {spoilt.sum()} trial(s) with sharp artifacts out of the ERD, "
                "but not out of the scores."
            )
        decim = ceil(around.info["sfreq"] / 20)
        for name, code in around.event_id.items():
            if (own := around.events[:, 2] == code).any():
                erds = compute_erds(around[own], baseline=BASELINE, decim=decim)
                person.erds[name] = erds
    if is_alone:
        hands = hand_channels(person.info)
        person.central = trials.epochs.copy().pick(hands)
        person.around_cues = None if around is None else around.pick(hands)
        person.eog_example = trials.eog_example
