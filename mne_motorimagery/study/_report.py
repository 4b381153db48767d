"""The HTML report, and the figures that only it draws."""

from collections.abc import Mapping, Sequence
from functools import partial
from html import escape
from math import ceil
from typing import Any

import mne
import numpy as np
import pandas as pd

from .._inputs.picks import shared_names
from ..dsp._common import Array
from ..evaluation._explain import default_bands
from ..evaluation._scores import METRICS, Score, score_range
from ..viz._conditions import plot_code_images, plot_dfa
from ..viz._evaluation import draw_patterns, maps_size
from ..viz._figure import colour, finish, panels, plain
from ..viz._power import plot_erds
from ..viz._scalp import plot_scalp_map
from ..viz._signals import plot_eog_removal
from . import _findings
from . import _methods as names
from ._findings import across, best_of, chance_of, verdict
from ._methods_text import blinks_left, methods_text
from ._page import Page, bullets, html_table
from ._subject import Person
from ._trials import BASELINE, WITHIN_SESSION, hand_channels

_MOST_CLASSES_DRAWN, _N_BEST = 4, 3
# Each person has a colour and a marker of their own. Black is kept for the means.
_MARKERS, _N_COLOURS, _NAMES_IN_COLUMN = "os^vPX*<>ph", 6, 18
_MOST_NAMED = len(_MARKERS) * _N_COLOURS


def build_report(
    people: Mapping[str, Person],
    failures: Mapping[str, str],
    table: pd.DataFrame,
    pairs: pd.DataFrame | None,
    erds: Mapping[str, list[Any]],
    session_erds: Mapping[str, Any],
) -> mne.Report:
    """Lay out the verdict and its best evidence, and fold the rest away."""
    everyone = list(people.values())
    first, is_alone = everyone[0], len(people) == 1
    simulated = any(person.is_simulated for person in everyone)
    page = Page("Motor imagery: simulated data" if simulated else "Motor imagery")
    answer, *reasons = verdict(people)
    n_warnings = len(failures) + sum(len(p.log.warnings) for p in everyone)
    note = f" Read the {n_warnings} warning(s) below." * bool(n_warnings)
    page.panel(
        "Verdict",
        f'<p class="lead"><strong>{escape(answer)}</strong></p>'
        f"<p>{escape(' '.join(reasons))}</p><p>{escape(describe(people))}{note}</p>",
    )
    overall = across([person.scores for person in everyone])
    _add_best(page, everyone, overall)
    with page.folded("More results"):
        if not is_alone:
            _add_people(page, people, failures)
        _add_scores(page, everyone, table, overall, pairs)
        _add_erd(page, first, erds, is_alone)
        _add_sessions(page, people, best_of(overall).method, session_erds)
        if is_alone:
            _add_methods(page, first)
    with page.folded("The data"):
        _add_quality(page, people)
        _add_log(page, people)
    paragraph, works = methods_text(people)
    with page.folded("For a paper"):
        page.text("Methods", paragraph)
        page.text("Works to cite", "These are what this study used.", bullets(works))
    return page.report


def _add_best(page: Page, everyone: list[Person], overall: Mapping[str, Score]) -> None:
    best = best_of(overall)
    ranked = sorted(overall, key=lambda name: -overall[name].mean_auc)
    few = dict.fromkeys([*ranked[:_N_BEST], best.tested])
    rows = _findings.score_rows({n: overall[n] for n in few}, len(everyone[0].counts))
    page.text(
        "The best methods",
        "Each was scored on trials that it had not learnt from. It is significant if "
        "its ROC-AUC is above the chance level, which shuffled labels stay under 95% "
        "of the time. The best of several methods is an optimistic figure.",
        html_table(rows),
    )
    if not best.is_clear:
        page.text("Explanation", "No method is clearly above chance, so none is shown.")
        return
    page.figure(
        "Explanation",
        f'Where the power of each band goes with the held-out scores of "{best.tested}"'
        + ", as a mean over people" * (len(everyone) > 1)
        + ". Blue is less power for that class. An imagined hand should be blue in mu "
        "or beta on the opposite side. Distrust delta at the front, which is the eyes, "
        "and gamma at the rim, which is muscle.",
        lambda: plot_patterns(everyone, best.tested),
    )


def _add_people(
    page: Page, people: Mapping[str, Person], failures: Mapping[str, str]
) -> None:
    page.text(
        "People" + f" ({len(failures)} left out)" * bool(failures),
        "Look for people with no clear effect, and for those whose eyes or muscle "
        "alone score above the chance level, in brackets.",
        html_table(_findings.people_rows(people))
        + bullets(f"{n} was left out: {why}" for n, why in failures.items()),
    )


def _add_quality(page: Page, people: Mapping[str, Person]) -> None:
    first, is_alone = next(iter(people.values())), len(people) == 1
    quality = {name: person.quality for name, person in people.items()}
    if is_alone:
        quality = {name: first.quality.loc[name] for name in first.files}
    page.text(
        "Signal quality",
        "Look for channels that were left out, lost samples, and an amplitude far from "
        "the usual 5 to 30 µV. Strong mains hum points to a poor electrode contact.",
        html_table(_findings.quality_rows(quality, "file" if is_alone else "person")),
    )
    if is_alone and (peak := first.mu_peak):
        page.figure(
            "Mu rhythm",
            f"{peak.advice} Look for a bump above the dashed line in the grey band. It "
            "is measured on one whole recording, tasks included, and is only a hint.",
            lambda: peak.plot(show=False),
        )
    if pair := first.eog_example:
        page.figure(
            "Eye artifacts",
            f"The first seconds before and after cleaning. {blinks_left([first])} Look "
            "for blinks in the EOG that have left the EEG.",
            lambda: plot_eog_removal(*pair, show=False),
        )


def _add_log(page: Page, people: Mapping[str, Person]) -> None:
    for title, part in ("Warnings", "warnings"), ("What was done to the data", "steps"):
        body, count = "", 0
        for name, person in people.items():
            if lines := getattr(person.log, part):
                heading = f"<h6>{escape(name)}</h6>" * (len(people) > 1)
                body, count = body + heading + bullets(lines), count + len(lines)
        if body:
            page.text(f"{title} ({count})", "Check that nothing surprises you.", body)


def describe(people: Mapping[str, Person]) -> str:
    """Say in one line what was scored."""
    first = next(iter(people.values()))
    simulated = "Simulated data. " * any(p.is_simulated for p in people.values())
    total = sum(sum(person.counts.values()) for person in people.values())
    if len(people) > 1:
        kinds = " or ".join(dict.fromkeys(p.fold_kind for p in people.values()))
        return f"{simulated}{len(people)} people, {total} trials, folds of {kinds}."
    counts = ", ".join(f"{name}: {count}" for name, count in first.counts.items())
    return (
        f"{simulated}{total} trials ({counts}), {first.info['nchan']} channels, "
        f"{len(first.fold_names)} folds of {first.fold_kind}."
    )


def _add_erd(
    page: Page, first: Person, erds: Mapping[str, list[Any]], is_alone: bool
) -> None:
    if not erds:
        page.text("ERD", "The trials begin at their cues, so there is no baseline.")
        return
    erds = dict(list(erds.items())[:_MOST_CLASSES_DRAWN])
    picks = hand_channels(next(iter(erds.values()))[0].info)
    source, baseline = (first.around_cues, BASELINE) if is_alone else (erds, (None, 0))
    page.figure(
        "ERD curves",
        "The change in power from its level before the cue, with a 95% band. An "
        "imagined hand should pull the curves down (ERD) most on the opposite side: "
        "the right hand at C3, and the left hand at C4. Power cannot be measured in "
        "the first and last quarter second, so the curves are held level there.",
        lambda: plot_erds(source, picks=picks, baseline=baseline, show=False),
    )
    page.figure(
        "ERD maps",
        "The mean change during the trial, seen from above with the nose up. Look for "
        "a blue patch over the motor cortex opposite the hand. A change at the front "
        "or the rim is more likely eyes or muscle, and one at the back is vision.",
        lambda: plot_erd_maps(erds, *first.span),
    )


def _add_sessions(
    page: Page, people: Mapping[str, Person], best: str, erds: Mapping[str, Any]
) -> None:
    """Add the scores and the ERD of each session, if anyone has several."""
    if all(len({*person.fold_sessions}) < 2 for person in people.values()):
        return
    kinds = dict.fromkeys(person.fold_kind for person in people.values())
    page.text(
        "Scores by session",
        f'The ROC-AUC of "{best}", where 0.5 is guessing, with {" or ".join(kinds)} '
        f'held out. Only with "{WITHIN_SESSION}" or "people" held out does a score owe '
        "nothing to the person's other sessions.",
        html_table(_findings.session_rows(people, best)),
    )
    for name in [*next(iter(people.values())).counts][:_MOST_CLASSES_DRAWN]:
        if curves := {
            s: [*own[name].values()] for s, own in erds.items() if name in own
        }:
            picks = hand_channels(next(iter(curves.values()))[0].info)
            page.figure(
                f"ERD by session: {name}",
                "A curve for each session"
                + ", with a 95% band over people" * (len(people) > 1)
                + ". Look for a drop that grows or shrinks from one to the next.",
                partial(plot_erds, curves, picks=picks, show=False),
            )


def _add_scores(
    page: Page,
    everyone: list[Person],
    table: pd.DataFrame,
    overall: Mapping[str, Score],
    pairs: pd.DataFrame | None,
) -> None:
    classes = list(everyone[0].counts)
    over = "folds" if len(everyone) == 1 else "people"
    page.figure(
        "Scores",
        "Each method was scored on trials that it had not learnt from. Look for "
        "diamonds well to the right of the grey bars.",
        lambda: plot_scores(table, overall, everyone, "roc_auc", None, False),
    )
    page.text(
        "Scores in figures",
        f"The mean and standard deviation over {over}, for every method. Guessing "
        "is always naming the commonest class. Bits cannot be negative, so in small "
        "folds chance alone gives a few hundredths.",
        html_table(_findings.every_score_rows(overall, chance_of(everyone))),
    )
    best = best_of(overall).method
    if pairs is not None and len(pairs):
        page.text(
            "Is the best method really better?",
            f'"{best}" against each other method, paired over people. Only a '
            "corrected p below 0.05 is a difference to rely on.",
            html_table(_findings.rival_rows(pairs, best)),
        )
    page.text(
        "Brain, eyes or muscle?",
        "Each of these sees only one thing: 8-30 Hz over the motor cortex, 1-4 Hz at "
        "the front, or 30-45 Hz at the rim. A cap without such electrodes uses all of "
        "its own. In clean motor imagery only the first is above the chance level.",
        html_table(
            _findings.score_rows(across([p.checks for p in everyone]), len(classes))
        ),
    )
    counts = sum(p.scores[best].confusion for p in everyone if best in p.scores)
    page.figure(
        "Confusion matrix",
        f'Trials as classified by "{best}". Look for large numbers on the diagonal. '
        "One full column means that it favours a class.",
        lambda: plot_confusion(np.asarray(counts), classes),
    )


def _add_methods(page: Page, person: Person) -> None:
    """Add the panels of those methods that beat chance."""
    telling = {name for name, score in person.scores.items() if score.is_significant}
    central: Any = person.central
    groups = {
        n: central[central.events[:, 2] == k] for n, k in central.event_id.items()
    }
    if names.DFA in telling:
        page.figure(
            "DFA",
            "The slope of each line is the DFA exponent, which rises when a rhythm "
            "fades. Look for classes whose order swaps between the two sides.",
            lambda: plot_dfa_apart(groups, central.ch_names),
        )
    if names.CODES in telling:
        page.figure(
            "Code images",
            "How often the bands' energies change in each order. Look for columns "
            "whose brightness differs between the classes.",
            lambda: plot_code_images(groups, show=False),
        )
    if rows := _findings.detection_rows(person.detections):
        page.text(
            "Detection without cues",
            "These detectors tell any task from rest with no calibration, and beat "
            "chance here. Look at the false alarms before you trust the hit rate.",
            html_table(rows),
        )


def plot_scores(
    table: pd.DataFrame,
    overall: Mapping[str, Score],
    people: Sequence[Person],
    metric: str,
    axes: Any,
    show: bool,
) -> Any:
    """Draw a row for each method, with a dot for each person or else each fold."""
    unit = "subject" if table["subject"].nunique() > 1 else "fold"
    means = {name: np.mean(score.metrics[metric]) for name, score in overall.items()}
    order = sorted(means, key=lambda name: -means[name])
    if unit == "fold":
        # Two sessions may have folds of one name.
        table = table.assign(fold=table.groupby("method").cumcount())
    dots = table.pivot_table(metric, "method", unit, sort=False).loc[order]
    is_named = unit == "subject" and dots.shape[1] <= _MOST_NAMED
    n_rows = min(dots.shape[1], _NAMES_IN_COLUMN) * is_named
    height = max(1.3 + 0.32 * len(order), 1 + 0.2 * n_rows)
    figure, (ax,) = panels(axes, 1, (8 + is_named, height))
    rows = np.arange(len(order))
    style = ".-" if unit == "subject" else "."
    each = ax.plot(
        dots.to_numpy(), rows, style, color=colour(5), linewidth=0.6, alpha=0.8
    )
    (mean,) = ax.plot(
        [means[name] for name in order],
        rows,
        "D",
        color="black",
        markeredgecolor="white",
        ms=9,
    )
    keys, guess = {"mean": mean}, chance_of(people)[metric]
    ax.axvline(guess, color="black", linewidth=0.8)
    if metric == "roc_auc":
        limits = np.array([overall[name].chance_limit for name in order])
        bars = ax.barh(rows, 2 * (limits - 0.5), 0.8, left=1 - limits, color="0.88")
        keys["chance level (95%)"] = bars[0]
    ax.set_yticks(rows, [plain(name) for name in order])
    lowest, highest = score_range(metric, len(people[0].counts))
    left = min(max(guess - 0.2, lowest - 0.02), np.nanmin(dots) - 0.02)
    ax.set(xlim=(left, highest + 0.02), ylim=(len(order) - 0.5, -0.5))
    title = METRICS[metric]
    ax.set_xlabel(f"{title[0].upper()}{title[1:]} ({round(guess, 2):g} is guessing)")
    if not is_named:
        keys["a person" if unit == "subject" else "a fold"] = each[0]
    place: dict[str, Any] = {"bbox_to_anchor": (1, 1), "frameon": False}
    above = ax.legend(keys.values(), keys, loc="lower right", ncols=3, **place)
    if is_named:
        for k, (line, name) in enumerate(zip(each, dots, strict=True)):
            marker = _MARKERS[k // _N_COLOURS]
            line.set(color=colour(k % _N_COLOURS), marker=marker, markersize=4)
            line.set_label(plain(name))
        ax.add_artist(above).set_clip_on(False)
        n_columns = ceil(len(each) / _NAMES_IN_COLUMN)
        ax.legend(loc="upper left", ncols=n_columns, fontsize="small", **place)
    return finish(figure, show)


def plot_confusion(counts: Array, classes: list[str]) -> Any:
    """Draw how each class's trials were classified."""
    side = 2.4 + 0.5 * len(classes)
    figure, (ax,) = panels(None, 1, (side + 0.6, side))
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    ax.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    for (row, column), count in np.ndenumerate(counts):
        shade = "white" if shares[row, column] > 0.6 else "black"
        ax.text(column, row, str(count), ha="center", va="center", color=shade)
    ax.set_xticks(range(len(classes)), map(plain, classes))
    ax.set_yticks(range(len(classes)), map(plain, classes))
    ax.set(xlabel="Predicted", ylabel="True class")
    return figure


def plot_erd_maps(erds: Mapping[str, list[Any]], tmin: float, tmax: float) -> Any:
    """Draw each class's mean ERD during the trial, a map a band, on one scale."""
    first = next(iter(erds.values()))[0]
    during = (first.times >= tmin) & (first.times <= tmax)
    maps = {
        f"{name}, {band}": np.mean([e.data[:, row, during] for e in people], (0, 2))
        for row, band in enumerate(("mu", "beta"))
        for name, people in erds.items()
    }
    limit = max(np.abs(values).max() for values in maps.values()) or 1
    label, vlim = "Change in power (%)", (-limit, limit)
    return plot_scalp_map(maps, first.info, label=label, vlim=vlim, show=False)


def plot_dfa_apart(groups: Mapping[str, mne.BaseEpochs], channels: list[str]) -> Any:
    """Draw DFA for each channel: the hands' effects would cancel in their mean."""
    n = len(channels)
    figure, axes = panels(None, n, (4.4 * n, 3.6), nrows=1, ncols=n, sharey=True)
    for ax, channel in zip(axes, channels, strict=True):
        plot_dfa(groups, picks=channel, axes=ax, show=False)
    return figure


def plot_patterns(people: Sequence[Person], method: str) -> Any:
    """Draw a method's mean patterns, on the bands and channels that all people have."""
    import matplotlib.pyplot as plt

    first = people[0]
    names = shared_names([person.info for person in people])
    bands = min((default_bands(person.info) for person in people), key=len)
    patterns = [
        p.patterns[method][:, : len(bands), [*map(p.info.ch_names.index, names)]]
        for p in people
        if p.patterns and method in p.patterns
    ]
    if not patterns or not names:
        raise ValueError("No patterns were kept on channels that everyone has.")
    mean = np.mean(patterns, axis=0)
    figure = plt.figure(figsize=maps_size(mean), layout="constrained")
    info = mne.pick_info(first.info, [*map(first.info.ch_names.index, names)])
    draw_patterns(figure, mean, [*first.counts], bands, info)
    return figure
