"""The train command."""

from argparse import Namespace

import mne

import mne_motorimagery as mi

from .._inputs.spans import is_rest
from ..io._request import Request
from ..study._classes import choose_classes
from ..study._folds import refuse_shared_recordings
from ..study._runs import Account, read_runs
from ._console import one_line, print_table, tell
from ._files import reading_options

_ROWS = {
    "right (as cued)": ("right", ".0%"),
    "wrong (another class)": ("wrong", ".0%"),
    "missed": ("missed", ".0%"),
    "false alarms a minute": ("false_alarms_per_minute", ".1f"),
    "seconds to a command": ("latency", ".1f"),
    "bits a minute": ("bits_per_minute", ".1f"),
}


def train(args: Namespace) -> None:
    """Fit a CommandDecoder, print its held-out scores, and save it."""
    account = Account()
    runs, _ = read_runs(
        {"": args.files}, Request(**reading_options(args), events=args.events), account
    )
    for name, data in runs.items():
        if not isinstance(data, mne.io.BaseRaw):
            raise ValueError(
                f"{name} holds epochs, and train needs continuous recordings."
            )
    classes = choose_classes(runs, args.events, account, fewest=1)
    for warning in account.warnings:
        tell(f"warning: {warning}")
    refuse_shared_recordings(runs)
    labels = {
        event: "rest" if is_rest(name) else name for event, name in classes.items()
    }
    decoder = mi.CommandDecoder(
        false_alarm_rate=args.false_alarms,
        task_duration=args.task_duration,
        broadband=not args.mu_beta_only,
    ).fit([*runs.values()], labels)
    scores = decoder.held_out_
    print(
        f"Held-out scores of {scores.n_tasks} tasks, on {len(decoder.ch_names_)} "
        f"channels, at a threshold of {decoder.threshold_:.2f}:\n"
    )
    rows = [
        (title, *(format(scores[prefix + key], form) for prefix in ("", "chance_")))
        for title, (key, form) in _ROWS.items()
    ]
    print_table([("", "score", "chance"), *rows])
    table = scores.confusion
    print_table(
        [
            ("task \\ command", *table.columns),
            *([str(cell) for cell in row] for row in table.itertuples()),
        ]
    )
    if not scores.p_value < 0.05:
        tell(
            f"warning: these commands are not clearly better than chance (p = "
            f"{scores.p_value:.2f}). Record more, and check the signal with analyze."
        )
    decoder.save(args.out, overwrite=args.overwrite)
    print(one_line(f"Model: {args.out}"))
