"""The HTML report."""

from collections.abc import Callable, Iterable, Sequence
from html import escape
from itertools import combinations, islice
from typing import Any

import mne
import numpy as np
from matplotlib import pyplot as plt

import mne_motorimagery as mi

from ..study._trials import Trials
from . import _detections, _evaluation

_MAX_PAIRS = 6


def build_report(
    title: str,
    study: Trials,
    summary: str,
    scores: dict[str, _evaluation.Score],
    detections: list[dict[str, Any]],
    steps: Sequence[str],
    notes: Sequence[str],
) -> mne.Report:
    """Gather scores, figures and the account of what was done. ``title`` is our own."""
    report = mne.Report(title=title, image_format="png")
    rows = _evaluation.table_rows(scores, len(study.epochs.event_id))
    report.add_html(
        f"<p>{escape(summary)}</p>{_table(_evaluation.HEADER, rows)}"
        "<p>Figures are the mean and standard deviation over folds. With the held-out "
        "labels shuffled, ROC-AUC stays under the limit shown 95 times in 100. The "
        "best of several methods is an optimistic estimate.</p>",
        "Scores",
    )
    _add_figure(report, "Scores by fold", "", lambda: _plot_scores(scores))
    for name, run in study.runs.items():
        table = mi.check_quality(run.raw).round(2).reset_index().astype(str)
        page = f"<p>{escape(name)}</p>{_table(list(table), table.to_numpy().tolist())}"
        report.add_html(page, "Signal quality", section="Signal quality")
    _add_features(report, study)
    _add_detection(report, study, detections)
    report.add_html(_bullets(steps), "What was done to the data")
    if study.eog_example:
        pair = study.eog_example
        _add_figure(report, "Eye artifacts", "", lambda: mi.plot_eog_removal(*pair))
    if notes:
        report.add_html(_bullets(notes), "Warnings")
    return report


def _add_features(report: mne.Report, study: Trials) -> None:
    epochs = study.epochs
    groups = {name: epochs[study.labels == name] for name in epochs.event_id}
    central = mi.pick_region(epochs.info, "central")[:6] or epochs.ch_names[:6]
    central = [
        name for name in ("C3", "Cz", "C4") if name in epochs.ch_names
    ] or central
    _add_figure(
        report,
        "Scalp maps",
        "Effect sizes over all trials; red where the first class is larger. White dots "
        "mark a corrected p below 0.01.",
        lambda: _plot_effects(groups, epochs.info),
    )
    _add_figure(
        report,
        "What the classifier relies on",
        "MotorImageryClassifier, fitted to all trials. Weight at the front or the rim "
        "may be eyes or muscle.",
        lambda: _plot_importances(study),
    )
    _add_figure(report, "DFA", "", lambda: mi.plot_dfa(groups, picks=central))
    _add_figure(
        report, "Code images", "", lambda: mi.plot_code_images(groups, picks=central)
    )


def _add_detection(
    report: mne.Report, study: Trials, detections: list[dict[str, Any]]
) -> None:
    if not detections:
        report.add_html("<p>No detector could run; see the warnings.</p>", "Detection")
        return
    report.add_html(
        "<p>Detection with no cue and no calibration, on the data as recorded. Every "
        "class but rest counts as a task, and all other time as rest. In brackets is "
        "chance: the same detections, shifted at random in time.</p>"
        + _table(_detections.HEADER, _detections.table_rows(detections)),
        "Detection",
    )
    first = detections[0]
    detector = _detections.DETECTORS[first["detector"]](picks=study.epochs.ch_names)
    raw = _detections.with_tasks(study.runs[first["file"]], study)
    _add_figure(
        report,
        f"{first['detector']}, first minute",
        "",
        lambda: mi.plot_detection(detector, raw),
    )


def _add_figure(
    report: mne.Report, title: str, caption: str, draw: Callable[[], Any]
) -> None:
    """Add a figure, or the reason why these data do not allow it."""
    open_before = {*plt.get_fignums()}
    try:
        report.add_figure(draw(), title, caption=caption or None)
    except ValueError as error:
        report.add_html(f"<p>Not drawn. {escape(str(error))}</p>", title)
    finally:
        for number in {*plt.get_fignums()} - open_before:
            plt.close(number)


def _plot_scores(scores: dict[str, _evaluation.Score]) -> Any:
    figure, ax = plt.subplots(figsize=(8, 3.4), layout="constrained")
    for row, score in enumerate(scores.values()):
        band = ax.barh(row, score.chance_limit - 0.5, 0.8, left=0.5, color="0.88")
        (folds,) = ax.plot(score.auc, [row] * len(score.auc), ".", color="#56B4E9")
        (mean,) = ax.plot(np.mean(score.auc), row, "D", color="#0072B2")
    ax.axvline(0.5, color="black", linewidth=0.8)
    ax.set_yticks(range(len(scores)), list(scores))
    ax.set(xlabel="ROC-AUC", xlim=(0, 1.02), ylim=(len(scores) - 0.5, -0.5))
    names = ["mean", "fold", "within chance"]
    figure.legend([mean, folds, band[0]], names, loc="outside upper right", ncols=3)
    return figure


def _plot_effects(groups: dict[str, mne.BaseEpochs], info: mne.Info) -> Any:
    features = {
        "alpha power": mi.MorletBandPower(bands={"alpha": (8, 12)}),
        "beta power": mi.MorletBandPower(bands={"beta": (14, 30)}),
        "DFA exponent": mi.DFAExponent(),
    }
    pairs = list(islice(combinations(groups, 2), _MAX_PAIRS))
    figure, axes = plt.subplots(
        len(pairs),
        3,
        figsize=(10, 2.9 * len(pairs)),
        layout="constrained",
        squeeze=False,
    )
    for row, pair in zip(axes, pairs, strict=True):
        for ax, (name, feature) in zip(row, features.items(), strict=True):
            table = mi.compare_conditions(feature, {key: groups[key] for key in pair})
            title = f"{name}\n{pair[0]} v {pair[1]}"
            mi.plot_scalp_map(table, info, title=title, vlim=(-1, 1), axes=ax)
    return figure


def _plot_importances(study: Trials) -> Any:
    model = mi.MotorImageryClassifier().fit(study.epochs, study.labels)
    figure, (scalp, bands) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
    label = "Share of the score's variance"
    mi.plot_scalp_map(
        model.channel_importances_, study.epochs.info, label=label, axes=scalp
    )
    names = [f"{low:g}-{high:g} Hz" for low, high in model.bands_.values()]
    bands.barh(names, model.band_importances_, color="#0072B2")
    bands.set_xlabel(label)
    return figure


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(c)}</{tag}>" for c in cells) + "</tr>"

    body = "".join(line("td", row) for row in rows)
    return (
        f'<table class="table table-sm"><thead>{line("th", header)}</thead>'
        f"<tbody>{body}</tbody></table>"
    )


def _bullets(items: Iterable[str]) -> str:
    return "<ul>" + "".join(f"<li>{escape(item)}</li>" for item in items) + "</ul>"
