"""The train command."""

from argparse import Namespace

import mne_motorimagery as mi

from ._console import one_line, print_table, tell
from ._files import reading_options

_ROWS = {
    "correct (as cued)": ("correct", ".0%"),
    "wrong (another class)": ("wrong", ".0%"),
    "missed": ("missed", ".0%"),
    "false alarms a minute": ("false_alarms_per_minute", ".1f"),
    "seconds to a command": ("latency", ".1f"),
    "bits a minute": ("bits_per_minute", ".1f"),
}


def train(args: Namespace) -> None:
    """Fit a CommandDecoder, print its held-out scores, and save it."""
    settings = mi.CommandDecoder(
        false_alarm_rate=args.false_alarms,
        task_duration=args.task_duration,
        broadband=not args.mu_beta_only,
    )
    options = {"events": args.events, **reading_options(args)}
    decoder = mi.train_decoder(args.files, settings, **options)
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
    counts = [[str(cell) for cell in row] for row in table.itertuples()]
    print_table([("task \\ command", *table.columns), *counts])
    if not scores.p_value < 0.05:
        tell(
            f"warning: these commands are not clearly better than chance (p = "
            f"{scores.p_value:.2f}). Record more, and check the signal with analyze."
        )
    decoder.save(args.out, overwrite=args.overwrite)
    print(one_line(f"Model: {args.out}"))
