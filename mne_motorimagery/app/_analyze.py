"""The analyze and demo commands."""

import json
import math
import warnings
from argparse import Namespace
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from mne.io import BaseRaw

import mne_motorimagery as mi

from . import _detections, _evaluation
from ._console import one_line, tell
from ._files import check_destinations, read_recording, written_whole
from ._study import prepare


def analyze(args: Namespace) -> None:
    """Score the methods on the user's files."""

    def read() -> dict[str, BaseRaw]:
        short = len({path.name for path in args.files}) == len(args.files)
        recordings: dict[str, BaseRaw] = {}
        for path in args.files:
            raw = read_recording(path)
            for name, other in recordings.items():
                if _same_samples(raw, other):
                    raise ValueError(
                        f"{path} repeats {name}, which would put the same trials in "
                        "training and test. Give each recording once."
                    )
            recordings[path.name if short else str(path)] = raw
        return recordings

    events = _parse_events(args.events) if args.events else None
    _run(args, read, args.files, events, simulated=False)


def demo(args: Namespace) -> None:
    """Score the methods on a simulated recording."""

    def simulate() -> dict[str, BaseRaw]:
        return {"simulated recording": mi.simulate_recording(random_state=0)}

    _run(args, simulate, [], {"left": "left", "right": "right"}, simulated=True)


def _run(
    args: Namespace,
    load: Callable[[], dict[str, BaseRaw]],
    inputs: Sequence[Path],
    events: dict[str, str] | None,
    simulated: bool,
) -> None:
    if args.out.suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"--out {args.out} is not a web page. End its name in .html.")
    check_destinations([p for p in (args.out, args.json) if p], inputs, args.overwrite)
    matplotlib.use("agg")
    from ._report import build_report

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RuntimeWarning)
        study = prepare(load(), events, args.tmin, args.tmax)
        scores = _evaluation.evaluate(study)
        detections = _detections.score_detectors(study)
        notes = list(dict.fromkeys(str(warning.message) for warning in caught))
        counts = Counter(study.labels.tolist())
        summary = (
            f"{'Simulated data. ' * simulated}{len(study.labels)} trials "
            f"({', '.join(f'{name}: {n}' for name, n in sorted(counts.items()))}), "
            f"{len(study.epochs.ch_names)} channels, {len(study.folds)} folds of "
            f"{study.fold_kind}."
        )
        tell("Drawing the report")
        title = "Motor imagery" + ": simulated data" * simulated
        report = build_report(title, study, summary, scores, detections, notes)
    with written_whole(args.out) as draft:
        report.save(draft, open_browser=False)
    if args.json:
        result = {
            "simulated": simulated,
            "files": list(study.recorded),
            "classes": counts,
            "folds": study.fold_kind,
            "chance": {"roc_auc": 0.5, "balanced_accuracy": 1 / len(counts)},
            "scores": {name: score.as_dict() for name, score in scores.items()},
            "detection": [_without_nan(row) for row in detections],
            "steps": study.steps,
            "warnings": notes,
        }
        with written_whole(args.json) as draft:
            draft.write_text(json.dumps(result, indent=2, allow_nan=False) + "\n")
    for note in notes:
        tell(f"warning: {note}")
    print(one_line(summary), end="\n\n")
    _print_table([_evaluation.HEADER, *_evaluation.table_rows(scores, len(counts))])
    if detections:
        print("Detection without calibration, with chance in brackets:\n")
        _print_table([_detections.HEADER, *_detections.table_rows(detections)])
    print(one_line(f"Report: {args.out}"))


def _parse_events(items: Sequence[str]) -> dict[str, str]:
    events: dict[str, str] = {}
    for item in items:
        event, name = item.rsplit("=", 1) if "=" in item else (item, item)
        if not event or not name or events.setdefault(event, name) != name:
            raise ValueError(
                f"--events {item!r} cannot be used. Give each event once, as EVENT or "
                "EVENT=CLASS."
            )
    return events


def _same_samples(first: BaseRaw, second: BaseRaw) -> bool:
    if (first.n_times, first.ch_names) != (second.n_times, second.ch_names):
        return False
    return np.array_equal(first.get_data(), second.get_data())


def _without_nan(row: dict[str, Any]) -> dict[str, Any]:
    return {
        k: None if isinstance(v, float) and math.isnan(v) else v for k, v in row.items()
    }


def _print_table(rows: Sequence[Sequence[str]]) -> None:
    cells = [[one_line(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print("  ".join(map(str.ljust, row, widths)).rstrip())
    print()
