"""Scores beside chance, as tables in the terminal."""

from collections.abc import Mapping
from typing import Any

from ._console import print_table, tell

_COMMANDS = {
    "correct (as cued)": ("correct", ".0%"),
    "wrong (another class)": ("wrong", ".0%"),
    "missed": ("missed", ".0%"),
    "false alarms a minute": ("false_alarms_per_minute", ".1f"),
    "seconds to a command": ("latency", ".1f"),
    "bits a minute": ("bits_per_minute", ".1f"),
}
_DETECTIONS = {
    "hit rate": ("hit_rate", ".0%"),
    "false alarms a minute": ("false_alarms_per_minute", ".1f"),
    "seconds to a hit": ("latency", ".1f"),
}


def print_commands(scores: Any) -> None:
    """Print what `score_commands` found."""
    _print_rows(scores, _COMMANDS)
    table = scores.confusion
    counts = [[str(cell) for cell in row] for row in table.itertuples()]
    print_table([("task \\ command", *table.columns), *counts])
    _warn_of_chance(scores, "commands")


def print_detections(scores: Any) -> None:
    """Print what `score_detections` found."""
    _print_rows(scores, _DETECTIONS)
    _warn_of_chance(scores, "detections")


def print_trials(scores: Any) -> None:
    """Print what `score_trials` found."""
    correct = f"{scores.correct:.0%}", f"{scores.chance_correct:.0%}"
    luck = f"0.50; luck reaches {scores.chance_limit:.2f}"
    rows = [("correct", *correct), ("ROC-AUC", f"{scores.roc_auc:.2f}", luck)]
    print_table([("", "score", "chance"), *rows])
    _warn_of_chance(scores, "answers")


def _print_rows(scores: Any, titles: Mapping[str, tuple[str, str]]) -> None:
    rows = [
        (title, *(format(scores[prefix + key], form) for prefix in ("", "chance_")))
        for title, (key, form) in titles.items()
    ]
    print_table([("", "score", "chance"), *rows])


def _warn_of_chance(scores: Any, what: str) -> None:
    if not scores.p_value < 0.05:
        tell(
            f"warning: these {what} are not clearly better than chance (p = "
            f"{scores.p_value:.2f}). Record more, and check the signal with analyze."
        )
