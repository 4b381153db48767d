"""The analyze and demo commands."""

import json
import math
import warnings
from argparse import Namespace
from collections import Counter
from collections.abc import Sequence
from typing import Any

import matplotlib

import mne_motorimagery as mi

from ..io._paths import written_whole
from ..io._request import Request
from ..study._runs import Account, Source, read_runs
from ..study._trials import prepare
from . import _detections, _evaluation
from ._console import one_line, print_table, tell
from ._files import reading_options


def analyze(args: Namespace) -> None:
    """Score the methods on the user's files."""
    options = Request(**reading_options(args), events=args.events)
    _run(args, args.files, options, args.events, simulated=False)


def demo(args: Namespace) -> None:
    """Score the methods on a simulated recording."""
    raw = mi.simulate_recording(random_state=0)
    _run(args, [raw], Request(), {"left": "left", "right": "right"}, simulated=True)


def _run(
    args: Namespace,
    sources: Sequence[Source],
    options: Request,
    events: dict[str, str] | None,
    simulated: bool,
) -> None:
    matplotlib.use("agg")
    from ._report import build_report

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RuntimeWarning)
        account = Account()
        runs = read_runs(sources, options, account)
        if simulated:
            runs = {"simulated recording": runs["run 1"]}
        study = prepare(runs, events, args.tmin, args.tmax, account)
        scores = _evaluation.evaluate(study)
        detections = _detections.score_detectors(study)
        notes = account.warnings + list(dict.fromkeys(str(w.message) for w in caught))
        counts = Counter(study.labels.tolist())
        summary = (
            f"{'Simulated data. ' * simulated}{len(study.labels)} trials "
            f"({', '.join(f'{name}: {n}' for name, n in sorted(counts.items()))}), "
            f"{len(study.epochs.ch_names)} channels, {len(study.folds)} folds of "
            f"{study.fold_kind}."
        )
        tell("Drawing the report")
        title = "Motor imagery" + ": simulated data" * simulated
        report = build_report(
            title, study, summary, scores, detections, account.steps, notes
        )
    with written_whole(args.out) as draft:
        report.save(draft, open_browser=False)
    if args.json:
        result = {
            "simulated": simulated,
            "files": list(study.runs),
            "classes": counts,
            "folds": study.fold_kind,
            "chance": {"roc_auc": 0.5, "balanced_accuracy": 1 / len(counts)},
            "scores": {name: score.as_dict() for name, score in scores.items()},
            "detection": [_without_nan(row) for row in detections],
            "steps": account.steps,
            "warnings": notes,
        }
        with written_whole(args.json) as draft:
            draft.write_text(json.dumps(result, indent=2, allow_nan=False) + "\n")
    for note in notes:
        tell(f"warning: {note}")
    print(one_line(summary), end="\n\n")
    print_table([_evaluation.HEADER, *_evaluation.table_rows(scores, len(counts))])
    if detections:
        print("Detection without calibration, with chance in brackets:\n")
        print_table([_detections.HEADER, *_detections.table_rows(detections)])
    print(one_line(f"Report: {args.out}"))


def _without_nan(row: dict[str, Any]) -> dict[str, Any]:
    return {
        k: None if isinstance(v, float) and math.isnan(v) else v for k, v in row.items()
    }
