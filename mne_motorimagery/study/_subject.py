"""One subject, from files to scores."""

import logging
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import mne
import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from .._inputs.classes import HANDS, Classes
from .._inputs.signals import SIMULATED, TrialViews
from .._inputs.spans import annotate
from ..detection._emd_rule import EMDImageryDetector
from ..detection._imagery import ImageryDetector
from ..dsp._common import Array
from ..evaluation._commands import score_detections
from ..evaluation._explain import correlate
from ..evaluation._folds import Fold
from ..evaluation._leaks import file_name, shipped_people
from ..evaluation._scores import Design, Score, chance_scores, score_folds
from ..features._mu_peak import MuPeak, measure_mu_peak
from ..io._request import Request, listed
from ..io._runs import Log, naming_lost_cues, read_runs
from ..preprocessing._quality import check_quality, with_advice
from . import _methods as names
from ._cohort import Sessions, warn_of_other_spectra, warn_of_several_people
from ._methods import BandPassed, Evaluator, slow_among, spread_out, summarise
from ._trials import WITHIN_SESSION, Protocol, Trials, at_hands, prepare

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

    def summarise(self, band_passed: Array | TrialViews) -> BandPassed:
        """Keep of trials from 8 to 32 Hz what the methods need."""
        return summarise(band_passed, self.methods and self.methods.values())


class Waiting(NamedTuple):
    """A person's trials, which wait to be pooled with the others'."""

    broad: Sequence[Any]
    band_passed: Sequence[Any]
    labels: Array
    classes: Classes
    design: Design
    folds: list[Fold]


@dataclass
class Person:
    """All that is kept of a person, which is little of their EEG."""

    log: Log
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
    # Only until people are held out from each other.
    waiting: Waiting | None = None
    # A pickle from before 0.4.0 lacks the rest, and so reads these defaults.
    fold_sessions: Sequence[str] = ()
    session_erds: dict[str, dict[str, Any]] | None = None
    # Each fold's true labels and, for each method, its trials x classes.
    truths: Sequence[Array] = ()
    answers: dict[str, list[Array]] | None = None

    @property
    def folds(self) -> list[tuple[str, str]]:
        """The session and the name of each fold."""
        return [*zip(self.fold_sessions, self.fold_names, strict=True)]

    @property
    def thinned_channels(self) -> list[str]:
        """The channels of the slow features, if any was scored on fewer than all."""
        few = spread_out(self.info) if slow_among(self.scores) else []
        return few if len(few) < self.info["nchan"] else []

    @property
    def session_means(self) -> dict[str, dict[str, dict[str, float]]]:
        """The mean over folds, by session, method and metric."""
        sessions = np.array(self.fold_sessions)
        return {
            session: {
                method: {
                    metric: float(np.mean(values, where=sessions == session))
                    for metric, values in score.metrics.items()
                }
                for method, score in self.scores.items()
            }
            for session in dict.fromkeys(self.fold_sessions)
        }

    @property
    def chance(self) -> dict[str, float]:
        """What guessing scores on the held-out trials."""
        score = next(iter(self.scores.values()))
        every = chance_scores(score.confusion.sum(axis=1))
        # A class may have no held-out trial, but can still be answered.
        every["balanced_accuracy"] = 1 / len(self.counts)
        return {metric: every[metric] for metric in score.metrics}


@contextmanager
def recording_warnings(log: Log) -> Iterator[None]:
    """Quieten MNE, and keep the warnings for the log."""
    with warnings.catch_warnings(record=True) as caught, mne.use_log_level("error"):
        warnings.simplefilter("always")
        yield
    said = [str(w.message) for w in caught if issubclass(w.category, RuntimeWarning)]
    log.warnings[:] = dict.fromkeys(log.warnings + said)


def study_person(name: str, sessions: Sessions, plan: Plan) -> Person:
    """Read, clean and score one person."""
    log = Log()
    if not plan.is_alone:
        logger.info(f"Working on {name}")
    with recording_warnings(log):
        person, trials = _read_person(sessions, plan, log)
        broad, folds = trials.epochs.get_data(copy=False), trials.folds
        labels, classes, design = trials.labels, trials.classes, trials.design
        if plan.protocol.hold_out == "people":
            person.waiting = Waiting(
                broad, trials.band_passed, labels, classes, design, folds
            )
            return person
        is_apart = plan.protocol.hold_out == WITHIN_SESSION
        sessions_apart = trials.sessions if is_apart else None
        # Scoring needs the room that the recordings and the band-passed trials take.
        trials.runs.clear()
        band_passed = plan.summarise(TrialViews(trials.band_passed))
        del trials
        evaluator = Evaluator(
            broad,
            person.info,
            band_passed,
            labels,
            classes,
            person.known,
            design,
            person.span[0],
            sessions_apart=sessions_apart,
        )
        score_person(person, evaluator, folds, plan)
    return person


def _read_person(sessions: Sessions, plan: Plan, log: Log) -> tuple[Person, Trials]:
    """Cut the trials, and measure all that needs the recordings themselves."""
    recordings, session_of = read_runs(sessions, plan.reading, log)
    names_several = warn_of_several_people(recordings, log)
    descriptions = {data.info["description"] for data in recordings.values()}
    files = [*map(file_name, recordings.values())]
    with naming_lost_cues(log):
        trials = prepare(recordings, session_of, plan.protocol, log)
    broad, info = trials.epochs.get_data(copy=False), trials.epochs.info
    ends = np.flatnonzero(trials.run_names[1:] != trials.run_names[:-1]) + 1
    by_run = dict(zip(trials.runs, np.split(broad, ends), strict=True))
    if not names_several:
        warn_of_other_spectra(by_run, info["sfreq"], log)
    # Reading has measured each recording, but not the trials chosen from an Epochs.
    measured, log.quality = log.quality or {}, None
    quality = {
        name: with_advice(measured[name], run.raw)
        if run.is_continuous
        else check_quality(run.raw)
        for name, run in trials.runs.items()
    }
    person = Person(
        log,
        [*trials.runs],
        dict(sorted(Counter(trials.labels.tolist()).items())),
        info,
        trials.fold_kind,
        pd.concat(quality, names=["file"]),
        descriptions == {SIMULATED},
        shipped_people(files, broad, info),
        (trials.epochs.tmin, trials.epochs.tmax),
    )
    person.fold_sessions = [
        "+".join(dict.fromkeys(trials.sessions[fold.test])) for fold in trials.folds
    ]
    if plan.detectors:
        person.detections = score_detectors(trials, log)
    _keep_for_figures(person, trials, plan.is_alone)
    return person, trials


def score_person(
    person: Person, evaluator: Evaluator, folds: Sequence[Fold], plan: Plan
) -> None:
    """Score each method and check on the same folds; warn of any that cannot run."""
    methods, checks = plan.methods or evaluator.default_methods(), evaluator.checks()
    log, power = person.log, evaluator.band_passed.power
    powers, patterns, answered = evaluator.band_powers(), {}, {}

    def score(count: int, title: str, method: Any) -> Score | Exception:
        if plan.is_alone and count <= len(methods):
            logger.info(f"[{count}/{len(methods)}] {title}")
        try:
            answers = [evaluator.predict(method, fold) for fold in folds]
            if count <= len(methods):
                patterns[title] = correlate(powers, folds, answers)
                answered[title] = answers
            mutual = method not in (names.UNLABELLED, names.ADAPTIVE)
            return score_folds(
                evaluator.labels, folds, answers, mutual, power, evaluator.design
            )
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
            notes = log.warnings if is_method else log.steps
            notes.append(f"{title} was not scored: {result}")
    if not person.scores:
        raise ValueError(f"No method could be scored. {results[0]}") from results[0]
    if few := person.thinned_channels:
        log.steps.append(
            "The skeleton, the EMD trend and the code images used only "
            f"{', '.join(few)}, for speed."
        )
    person.fold_names = [fold.name for fold in folds]
    person.patterns = patterns
    person.truths = [evaluator.labels[fold.test] for fold in folds]
    person.answers = {title: answered[title] for title in person.scores}
    _note_pretrained(person, methods, plan, evaluator)


def _note_pretrained(
    person: Person, methods: dict[str, Any], plan: Plan, evaluator: Evaluator
) -> None:
    steps, lacking = person.log.steps, evaluator.lacking
    if plan.methods is None and names.PRETRAINED not in methods:
        steps.append(
            "Did not score the pretrained classifier, which needs two classes among "
            "left, right, hands, feet and rest."
        )
    elif person.known:
        steps.append(
            f"Took {', '.join(sorted(person.known))} out of the shipped population, "
            "because these seem to be their recordings."
        )
    if lacking and {names.PRETRAINED, names.ADAPTIVE} & {*person.scores}:
        steps.append(
            f"The population lacks {listed([*map(str, lacking)])}, which only labels "
            "taught the pretrained classifier. So it has no score without labels."
        )
    unlabelled = person.scores.get(names.UNLABELLED)
    is_fair = unlabelled and unlabelled.design.is_shuffled
    if (
        unlabelled
        and is_fair
        and unlabelled.mean_auc < np.quantile(unlabelled.null, 0.01)
    ):
        causes = "The classes may be misnamed, or this person unlike the population."
        if all((hand,) in evaluator.classes.meanings for hand in HANDS):
            causes = "The hands or the sides of the cap may be swapped."
        person.log.warnings.append(
            f"Without labels the score is {unlabelled.mean_auc:.2f}, clearly below "
            f"chance. {causes}"
        )


def _keep_for_figures(person: Person, trials: Trials, is_alone: bool) -> None:
    # The first recording that allows it is measured, as it was read.
    for run in trials.runs.values():
        with suppress(ValueError):
            person.mu_peak = person.mu_peak or measure_mu_peak(run.raw)
    around, epochs = trials.around_cues, trials.epochs
    person.erds = around.erds if around else {}
    person.session_erds = trials.session_erds
    if is_alone:
        x = epochs.get_data(copy=False)
        person.central = at_hands(x, epochs.info, trials.labels, epochs.tmin)
        person.around_cues = around.at_hands if around else None
        person.eog_example = trials.eog_example


DETECTORS: dict[str, Any] = {
    "ImageryDetector": ImageryDetector,
    "published EMD rule": EMDImageryDetector,
}


def score_detectors(study: Trials, log: Log) -> list[dict[str, Any]]:
    """Annotate the tasks in the runs, and score the uncalibrated detectors there."""
    raws = {file: run.raw for file, run in study.runs.items() if run.is_continuous}
    if cut := [file for file in study.runs if file not in raws]:
        log.steps.append(f"Ran no detector on {listed(cut)}: it needs continuous EEG.")
    for file, raw in raws.items():
        # Each task lasts at least to the end of its trial.
        least = round(max(study.epochs.tmax, 0) * raw.info["sfreq"])
        cues = study.runs[file].cues
        tasks = [(a, max(b, a + least)) for a, b, _, code in cues if code]
        annotate(raw, [(a, min(b, raw.n_times)) for a, b in tasks], "task")
    rows = []
    for name, detector in DETECTORS.items():
        for file, raw in raws.items():
            try:
                episodes = detector(picks=study.epochs.ch_names).detect(raw)
                scores = score_detections(episodes, raw, n_shifts=300)
            except ValueError as error:
                log.steps.append(f"{file}: {name} was not run. {error}")
                continue
            rows.append({"file": file, "detector": name} | scores)
    return rows
