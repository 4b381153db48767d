"""The HTML report."""

from collections.abc import Mapping
from html import escape
from typing import Any

import mne
import numpy as np
import pandas as pd

from ..viz._conditions import plot_code_images
from ..viz._erds import plot_erds
from ..viz._scalp import plot_scalp_map
from ..viz._time_courses import plot_eog_removal
from . import _figures, _tables
from . import _names as names
from ._page import Page, bullets, html_table
from ._person import BASELINE, Person, hand_channels
from ._scores import Score
from ._verdict import HINT, across, best_of, verdict

_MOST_CLASSES_DRAWN = 4


def build_report(
    people: Mapping[str, Person],
    failures: Mapping[str, str],
    table: pd.DataFrame,
    pairs: pd.DataFrame | None,
    erds: Mapping[str, list[Any]],
) -> mne.Report:
    """Lay out the verdict, then the evidence, then what was done."""
    everyone = list(people.values())
    first, is_alone = everyone[0], len(people) == 1
    simulated = any(person.is_simulated for person in everyone)
    page = Page("Motor imagery: simulated data" if simulated else "Motor imagery")
    answer, *reasons = verdict(people)
    page.report.add_html(
        f'<p class="lead"><strong>{escape(answer)}</strong></p>'
        f"<p>{escape(' '.join(reasons))}</p><p>{escape(describe(people))}</p>",
        "Verdict",
        tags=(),
    )
    if not is_alone:
        page.text(
            "People",
            "Look for people with no clear effect, and for those whose eyes or muscle "
            "alone score above what luck reaches, in brackets. The best of several "
            "methods is an optimistic figure.",
            html_table(_tables.people_rows(people))
            + bullets(f"{n} was left out: {why}" for n, why in failures.items()),
        )
    quality = {name: own.quality for name, own in people.items()}
    if is_alone:
        quality = {name: first.quality.loc[name] for name in first.files}
    page.text(
        "Signal quality",
        "Look for channels that were left out, lost samples, and an amplitude far from "
        "the usual 5 to 30 µV. Strong mains hum points to a poor electrode contact.",
        html_table(_tables.quality_rows(quality, "file" if is_alone else "person")),
    )
    if is_alone and (peak := first.mu_peak):
        page.figure(
            "Mu rhythm",
            f"{peak.advice} Look for a bump above the dashed line in the grey band. It "
            "is measured on one whole recording, tasks included, and is only a hint.",
            lambda: peak.plot(show=False),
        )
    _add_erd(page, first, erds, is_alone)
    overall = across([person.scores for person in everyone])
    _add_scores(page, everyone, table, overall, pairs)
    if is_alone:
        _add_methods(page, first)
    for title, part in ("Warnings", "warnings"), ("What was done to the data", "steps"):
        body = ""
        for name, person in people.items():
            if lines := getattr(person.account, part):
                folded = f"<summary>{escape(name)}</summary>{bullets(lines)}"
                body += bullets(lines) if is_alone else f"<details>{folded}</details>"
        if body:
            page.text(title, "Check that nothing here surprises you.", body)
    return page.report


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
        "Power against the seconds before the cue, with a 95% band. An imagined hand "
        "should pull the curves down (ERD) most on the opposite side: the right hand "
        "at C3, and the left hand at C4.",
        lambda: plot_erds(source, picks=picks, baseline=baseline, show=False),
    )
    page.figure(
        "ERD maps",
        "The mean change during the trial, seen from above with the nose up. Look for "
        "a blue patch over the motor cortex opposite the hand. A change at the front "
        "or the rim is more likely eyes or muscle, and one at the back is vision.",
        lambda: _figures.plot_erd_maps(erds, *first.span),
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
        lambda: _figures.plot_scores(table, overall, None, False),
    )
    page.text(
        "Scores in figures",
        f"The mean and standard deviation over {over}. A method beats chance if its "
        'ROC-AUC is above "luck reaches", which shuffled labels stay under 19 times '
        "in 20.",
        html_table(_tables.score_rows(overall, len(classes))),
    )
    best = best_of(overall).method
    if pairs is not None and len(pairs):
        page.text(
            "Is the best method really better?",
            f'"{best}" against each other method, paired over people. Only a '
            "corrected p below 0.05 is a difference to rely on.",
            html_table(_tables.rival_rows(pairs, best)),
        )
    page.text(
        "Brain, eyes or muscle?",
        "Each of these sees only one thing: 8-30 Hz over the motor cortex, 1-4 Hz at "
        "the front, or 30-45 Hz at the rim. A cap without such electrodes uses all of "
        "its own. In clean motor imagery only the first is above what luck reaches.",
        html_table(
            _tables.score_rows(across([p.checks for p in everyone]), len(classes))
        ),
    )
    counts = sum(p.scores[best].confusion for p in everyone if best in p.scores)
    page.figure(
        "Confusion matrix",
        f'Trials as classified by "{best}". Look for large numbers on the diagonal. '
        "One full column means that it favours a class.",
        lambda: _figures.plot_confusion(np.asarray(counts), classes),
    )


def _add_methods(page: Page, person: Person) -> None:
    """Add the panels of those methods that beat chance."""
    telling = {name for name, score in person.scores.items() if score.p_value < HINT}
    central: Any = person.central
    groups = {
        n: central[central.events[:, 2] == k] for n, k in central.event_id.items()
    }
    if names.CLASSIFIER in telling and (importances := person.importances) is not None:
        page.figure(
            "What the classifier relies on",
            "Each channel's share in MotorImageryClassifier's score. Look for peaks "
            "over the motor cortex, and distrust those at the front or the rim.",
            lambda: plot_scalp_map(importances, person.info, label="Share", show=False),
        )
    if names.DFA in telling:
        page.figure(
            "DFA",
            "The slope of each line is the DFA exponent, which rises when a rhythm "
            "fades. Look for classes whose order swaps between the two sides.",
            lambda: _figures.plot_dfa_apart(groups, central.ch_names),
        )
    if names.CODES in telling:
        page.figure(
            "Code images",
            "How often the bands' energies change in each order. Look for columns "
            "whose brightness differs between the classes.",
            lambda: plot_code_images(groups, show=False),
        )
    if rows := _tables.detection_rows(person.detections):
        page.text(
            "Detection without cues",
            "These detectors tell any task from rest with no calibration, and beat "
            "chance here. Look at the false alarms before you trust the hit rate.",
            html_table(rows),
        )
    if pair := person.eog_example:
        page.figure(
            "Eye artifacts",
            "The first seconds before and after cleaning. Look for blinks in the EOG "
            "that have left the EEG.",
            lambda: plot_eog_removal(*pair, show=False),
        )
