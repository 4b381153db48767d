"""From a cohort's files to one tidy table of features."""

import logging
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from math import ceil
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd

from .._inputs.classes import LabelsLike
from .._inputs.docs import fill_doc
from .._inputs.params import check_option, warn
from .._inputs.work import Verbose, progress
from ..channels._montage import has_position
from ..io._bids import read_participants
from ..io._request import Request, listed
from ..io._runs import Log
from ._cleaning import brought_to
from ._cohort import Sessions, attempt, find_people, for_each, with_absolute_paths
from ._conditions import TRIAL_LABELS, Conditions, read_conditions
from ._steps import WHOLE_REST, WITH_BASELINE, Step, choose_steps, time_around
from ._subject import recording_warnings
from ._trials import BASELINE_SECONDS, Protocol

logger = logging.getLogger("mne_motorimagery")
# A step that learns is fitted on about this many trials, whatever the cohort's size.
SAMPLE_SIZE = 200
_COLUMNS = [
    "subject",
    "session",
    "condition",
    "channel",
    "feature",
    "value",
    "n_trials",
]


@dataclass
class _Plan:
    protocol: Protocol
    reading: Request
    steps: list[Step]
    level: str
    mirror: set[str]
    n_jobs: int | None
    verbose: Verbose
    # For each kind of data, an example of what the steps that learn were fitted on.
    fitted_on: dict[str, mne.BaseEpochs]

    def read(self, name: str, sessions: Sessions, log: Log) -> Conditions:
        around = time_around(self.steps, (-BASELINE_SECONDS, 0.0))
        settings = self.reading, self.protocol, around, name in self.mirror
        return read_conditions(sessions, *settings, log)


@fill_doc
def extract_features(
    recordings: Any,
    steps: Any,
    *,
    events: LabelsLike = None,
    tmin: float = 0.5,
    tmax: float = 3.5,
    level: str = "subject",
    mirror: Sequence[str] | str = (),
    eog: str = "auto",
    n_jobs: int | None = None,
    channels: Any = None,
    sfreq: float | None = None,
    unit: str | None = None,
    stream_name: str | None = None,
    verbose: Verbose = None,
) -> pd.DataFrame:
    """Measure features in every subject, session and condition, as one long table.

    The recordings are read, cleaned and cut as in :func:`evaluate`, one subject at a
    time. A recording with no cues is cut into pieces as long as a trial. Its condition
    is ``rest``, or the task in its BIDS name. A subject who fails gives a warning, and
    the others are kept. See :ref:`measures`.

    A step that learns is fitted once for everyone and without labels, on about 200
    trials drawn evenly from all subjects, sessions and conditions. The files are then
    read twice.

    Parameters
    ----------
    recordings : list | dict | path-like
        One subject or a cohort, as in :func:`evaluate`.
    steps : transformer | str | list | dict
        One feature step or pipeline, a list of them, or a dict by name. They get arrays
        of trials x channels x times, and this package's steps are told the rate and the
        names. :class:`ERDS` also gets 2 s before the cue, or more if it asks. A DFA
        whose scales are longer than a trial gets each recording of rest whole.

        These names stand for steps with their defaults: ``"erds"``, ``"power"``,
        ``"relative"`` (power), ``"skeleton"``, ``"dfa"`` and ``"codes"``. ``"emd"`` is
        the trend of log alpha power in each quarter of a trial, and ``"envelope"`` the
        DFA of the alpha envelope over 2 to 20 s.
    %(study_options)s
    tmin, tmax : float
        The trial, in seconds after the cue.
    level : {"subject", "trial"}
        Whether a value is the mean over a subject's trials in one session and
        condition, or that of one trial.
    mirror : list of str
        The subjects whose left and right are exchanged, both on the head and in the
        conditions, so that a lesion is on the same side in everyone.
    eog : {"auto", "adaptive", "published", "none"}
        How to remove eye artifacts where there are EOG channels.
    n_jobs : int | None
        How many subjects to work on at once, through joblib; -1 uses every core.
    %(verbose)s

    Returns
    -------
    pandas.DataFrame
        The columns are ``subject``, ``session``, ``condition``, ``channel``,
        ``feature``, ``value`` (in the step's unit) and ``n_trials``, then ``run`` and
        ``trial`` for single trials, and those of a BIDS ``participants.tsv``. A feature
        that two steps give begins with its step's name, and one of no single channel
        has the channel ``all``. ``attrs["failures"]`` maps each subject who was left
        out to the reason.

    Examples
    --------
    >>> import mne_motorimagery as mi
    >>> cohort = {k: mi.simulate_recording(random_state=k, n_trials=8) for k in (1, 2)}
    >>> step = mi.ERDS(picks=["C3", "C4"])
    >>> table = mi.extract_features(cohort, step, events=["left", "right"])
    >>> table.drop(columns="value").head(3)
      subject session condition channel feature  n_trials
    0       1       1      left      C3      mu         4
    1       1       1      left      C3    beta         4
    2       1       1      left      C4      mu         4
    """
    check_option("level", level, ("subject", "trial"))
    protocol = Protocol(events, tmin, tmax, eog)
    chosen = choose_steps(steps, tmax - tmin)
    cohort = with_absolute_paths(find_people(recordings))
    participants = _participants(cohort)
    reading = Request(channels, sfreq, unit, events, stream_name)
    mirrored = _check_mirror(mirror, [*cohort])
    plan = _Plan(protocol, reading, chosen, level, mirrored, n_jobs, verbose, {})
    if any(step.learns for step in chosen):
        plan = _fit_for_everyone(cohort, plan)
    tables, failures, said = {}, {}, defaultdict(list)
    for name, result in _for_everyone(_measure, cohort, plan, "Measured"):
        if isinstance(result, str):
            failures[name] = result
            continue
        tables[name], log = result
        for text in log.warnings:
            said[text].append(name)
    if not tables:
        raise _nobody(failures)
    for text, names in said.items():
        warn(text if len(cohort) == 1 else f"{listed(names, 5)}: {text}")
    for name, reason in failures.items():
        warn(f"{name} was left out: {reason}")
    table = _joined(tables, participants)
    table.attrs["failures"] = failures
    return table


def _for_everyone(
    function: Callable[..., Any], cohort: dict[str, Sessions], plan: _Plan, done: str
) -> Iterator[tuple[str, Any]]:
    results = for_each(function, cohort, plan)
    bar = progress(results, len(cohort), f"{done} subjects", plan.verbose)
    for count, (name, result) in enumerate(bar, start=1):
        outcome = "Left out" if isinstance(result, str) else done
        logger.info(f"[{count}/{len(cohort)}] {outcome} {name}")
        yield name, result


def _nobody(failures: dict[str, str]) -> ValueError:
    reasons = [f"{name}: {why}" for name, why in failures.items()]
    return ValueError(" ".join(["Nobody could be measured.", *reasons[:3]]))


def _check_mirror(mirror: Any, subjects: list[str]) -> set[str]:
    given = [] if mirror is None else [mirror] if np.isscalar(mirror) else [*mirror]
    names = {n if n in subjects else f"sub-{n}": n for n in map(str, given)}
    if unknown := [typed for name, typed in names.items() if name not in subjects]:
        raise ValueError(
            f"mirror names {unknown}, but the subjects are {listed(subjects)}. Use "
            "those names."
        )
    return {*names}


def _participants(cohort: dict[str, Sessions]) -> dict[str, pd.Series]:
    """Return each subject's row of the participants.tsv beside their folder."""
    tables: dict[Path, pd.DataFrame] = {}
    rows, unlisted = {}, []
    for name, sessions in cohort.items():
        paths = [Path(s) for runs in sessions.values() for s in runs if type(s) is str]
        # A file lies at most as deep as sub-01/ses-1/eeg/file.
        places = [paths[0], *paths[0].parents][:4] if paths else []
        for folder in places:
            if (file := folder.parent / "participants.tsv").is_file():
                if file not in tables:
                    tables[file] = read_participants(file)
                key = folder.name.removeprefix("sub-")
                if key in tables[file].index:
                    rows[name] = tables[file].loc[key]
                else:
                    unlisted.append(name)
                break
    if unlisted:
        warn(f"participants.tsv does not list {listed(unlisted)}. Add them to it.")
    return rows


def _joined(
    tables: dict[str, pd.DataFrame], participants: dict[str, pd.Series]
) -> pd.DataFrame:
    table = pd.concat(tables, names=["subject", None]).reset_index(0)
    steps = table.pop("step")
    is_shared = steps.groupby(table["feature"].to_numpy()).transform("nunique") > 1
    table["feature"] = table["feature"].mask(is_shared, steps + "_" + table["feature"])
    table = table[_COLUMNS + [name for name in table if name not in _COLUMNS]]
    facts = pd.DataFrame.from_dict(participants, "index").infer_objects()
    facts = facts.rename(
        columns={name: f"participant_{name}" for name in _COLUMNS + TRIAL_LABELS}
    )
    table = table.join(facts, on="subject") if participants else table
    return table.reset_index(drop=True)


def _measure(name: str, sessions: Sessions, plan: _Plan) -> tuple[pd.DataFrame, Log]:
    """Return one subject's rows. A step that fails costs only its own."""
    log, parts, reasons = Log(), [], []
    with recording_warnings(log):
        subject = plan.read(name, sessions, log)
        for step in plan.steps:
            rows = attempt(_rows, subject, step, plan)
            if isinstance(rows, str):
                reasons.append(f"{step.name} was not measured: {rows}")
            else:
                parts.append(rows.assign(step=step.name))
    if not parts:
        raise ValueError(" ".join(reasons))
    log.warnings += reasons
    return pd.concat(parts), log


def _rows(subject: Conditions, step: Step, plan: _Plan) -> pd.DataFrame:
    labels, values = _values(subject, step, plan)
    if plan.level == "subject":
        keys = [labels[key].to_numpy() for key in ("session", "condition")]
        groups = values.groupby(keys, sort=False)
        values, counts = groups.mean(), groups.count()
        labels = values.index.to_frame(name=["session", "condition"])
    else:
        counts = values.notna().astype(int)
    # Sessions stay in their own order, and within one the conditions are sorted.
    sessions = pd.factorize(labels["session"])[0]
    order = np.arange(len(labels))
    if plan.level == "subject":
        order = np.lexsort([labels["condition"].to_numpy(str), sessions])
    return (
        labels.iloc[order]
        .reset_index(drop=True)
        .merge(values.columns.to_frame(index=False), how="cross")
        .assign(
            value=values.to_numpy()[order].ravel(),
            n_trials=counts.to_numpy()[order].ravel(),
        )
    )


def _values(
    subject: Conditions, step: Step, plan: _Plan
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the labels and the features of each trial that suits a step."""
    if step.takes == WHOLE_REST:
        if not subject.resting:
            raise ValueError(
                "its DFA scales are longer than a trial, and no recording is of rest "
                "without cues. Raise tmax, or lower scale_range."
            )
        labels = subject.labels.drop_duplicates("run").assign(trial=1)
        labels = labels[labels["run"].isin(subject.resting)]
        values = [step.measure(subject.whole_run(run)) for run in labels["run"]]
        return labels, pd.concat(values)
    labels, views = subject.trials(step.takes == WITH_BASELINE)
    if not views:
        raise ValueError("no cued trial has a good baseline before its cue.")
    epochs = subject.as_epochs(views, step.takes == WITH_BASELINE)
    if not step.learns:
        return labels, step.measure(epochs)
    example = plan.fitted_on[step.takes]
    filled = [name for name in example.ch_names if name not in epochs.ch_names]
    values = step.measure(_made_like(epochs, example))
    return labels, values.loc[:, ~values.columns.isin(filled, "channel")]


def _sample(name: str, sessions: Sessions, plan: _Plan) -> dict[str, mne.BaseEpochs]:
    """Return some of a subject's trials, taking sessions and conditions in turn."""
    samples = {}
    with recording_warnings(log := Log()):
        subject = plan.read(name, sessions, log)
        for takes in {step.takes for step in plan.steps if step.learns}:
            labels, views = subject.trials(takes == WITH_BASELINE)
            shuffled = labels.reset_index(drop=True).sample(frac=1, random_state=0)
            turns = shuffled.groupby(["session", "condition"]).cumcount()
            chosen = turns.sort_values(kind="stable").index[:SAMPLE_SIZE]
            if views := [views[k] for k in chosen]:
                samples[takes] = subject.as_epochs(views, takes == WITH_BASELINE)
    return samples


def _fit_for_everyone(cohort: dict[str, Sessions], plan: _Plan) -> _Plan:
    """Fit the steps that learn on an equal sample of every readable subject."""
    samples: dict[str, list[mne.BaseEpochs]] = defaultdict(list)
    failures = {}
    for name, result in _for_everyone(_sample, cohort, plan, "Sampled"):
        if isinstance(result, str):
            failures[name] = result
            continue
        for takes, epochs in result.items():
            parts = [*samples[takes], epochs]
            share = ceil(SAMPLE_SIZE / len(parts))
            samples[takes] = [p[:share] if len(p) > share else p for p in parts]
    if len(failures) == len(cohort):
        raise _nobody(failures)
    with recording_warnings(log := Log()):
        pooled = {takes: _pooled(parts) for takes, parts in samples.items()}
        steps = [
            step.fitted(pooled[step.takes])
            if step.learns and step.takes in pooled
            else step
            for step in plan.steps
        ]
    log.warn()
    return replace(plan, steps=steps, fitted_on={k: e[:1] for k, e in pooled.items()})


def _pooled(parts: list[mne.BaseEpochs]) -> mne.BaseEpochs:
    """Join the samples, at the lowest rate and on the channels that most have."""
    counts = Counter(name for part in parts for name in part.ch_names)
    least = min(len(parts) / 2, max(counts.values()))
    rates = {part.info["sfreq"] for part in parts}
    if len(rates) > 1:
        warn(
            f"The subjects have different sampling rates, so the steps that learn get "
            f"everyone's trials at {min(rates):g} Hz."
        )
    info = mne.create_info([n for n in counts if counts[n] >= least], min(rates), "eeg")
    places = {c["ch_name"]: c for p in parts for c in p.info["chs"] if has_position(c)}
    for channel in info["chs"]:
        channel["loc"] = places.get(channel["ch_name"], channel)["loc"].copy()
    tmin, tmax = max(p.tmin for p in parts), min(p.tmax for p in parts)
    # Where rates differ, resampling may lose the last sample.
    n_times = round((tmax - tmin) * min(rates)) + (len(rates) == 1)
    example = mne.EpochsArray(np.zeros((1, info["nchan"], n_times)), info, tmin=tmin)
    alike = [attempt(_made_like, part, example) for part in parts]
    usable = [epochs for epochs in alike if not isinstance(epochs, str)]
    if not usable:
        raise ValueError(f"The steps that learn cannot be fitted: {alike[0]}")
    # No subject may weigh more for having more trials.
    share = int(np.median([len(epochs) for epochs in usable]))
    x = np.concatenate([epochs.get_data(copy=False)[:share] for epochs in usable])
    return mne.EpochsArray(x, info, tmin=tmin)


def _made_like(epochs: mne.BaseEpochs, example: mne.BaseEpochs) -> mne.BaseEpochs:
    """Give trials the channels, the rate and the times of others."""
    info = example.info
    missing = [name for name in info.ch_names if name not in epochs.ch_names]
    rows = [epochs.ch_names.index(n) if n not in missing else 0 for n in info.ch_names]
    if missing and not (
        2 * len(missing) <= len(rows) and all(map(has_position, info["chs"]))
    ):
        raise ValueError(
            "a step that learns needs the same channels in everyone, and "
            f"{listed(missing)} cannot be interpolated. Give the channels positions "
            "or standard names, or measure this subject alone."
        )
    first = max(round((example.tmin - epochs.tmin) * info["sfreq"]), 0)
    x, times = epochs.get_data(copy=False), slice(first, first + len(example.times))
    x = brought_to(x, epochs.info["sfreq"], rows, info["sfreq"], times)
    alike = mne.EpochsArray(x, info, tmin=example.tmin)
    if missing:
        alike.info["bads"] = missing
        # A typical head's middle, since too few electrodes may be there to fit one.
        alike.interpolate_bads(origin=(0.0, 0.0, 0.04))
    return alike
