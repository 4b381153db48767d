"""The train command."""

from argparse import Namespace

import mne_motorimagery as mi

from ._console import one_line
from ._files import reading_options
from ._scores import print_commands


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
    print_commands(scores)
    decoder.save(args.out, overwrite=args.overwrite)
    print(one_line(f"Model: {args.out}"))
