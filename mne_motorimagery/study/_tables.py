"""A study's findings as rows of text, for the report and the terminal."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ._person import Person
from ._verdict import best_of

Rows = list[Sequence[str]]


def score_rows(scores: Mapping[str, Mapping[str, Any]], n_classes: int) -> Rows:
    """Lay out methods' figures, named as in `Study.summary`, under a header."""

    def spread(row: Mapping[str, Any], name: str) -> str:
        deviation = row[f"{name}_std"]
        return f"{row[name]:.2f}" + (
            "" if pd.isna(deviation) else f" +/- {deviation:.2f}"
        )

    header = (
        "method",
        "ROC-AUC",
        "luck reaches",
        f"balanced accuracy (chance {1 / n_classes:.2f})",
    )
    rows: Rows = [header]
    return rows + [
        (
            name,
            spread(row, "roc_auc"),
            f"{row['chance_limit']:.2f}",
            spread(row, "balanced_accuracy"),
        )
        for name, row in scores.items()
    ]


def detection_rows(detections: list[dict[str, Any]]) -> Rows:
    """Lay out each detector's mean over the files, if any of them beats chance."""
    rows: Rows = []
    for name, own in pd.DataFrame(detections).groupby("detector") if detections else ():
        mean = own.mean(numeric_only=True)
        if (
            np.median(own["p_value"]) < 0.05
            and mean["hit_rate"] > mean["chance_hit_rate"]
        ):
            figures = "hit_rate", "false_alarms_per_minute", "latency"
            rows.append(
                (
                    str(name),
                    *(f"{mean[k]:.2f} ({mean['chance_' + k]:.2f})" for k in figures),
                )
            )
    header = (
        "detector",
        "hit rate (chance)",
        "false alarms a minute (chance)",
        "latency, s (chance)",
    )
    return [header, *rows] if rows else []


def people_rows(people: Mapping[str, Person]) -> Rows:
    """Lay out a row for each person."""
    titles = list(
        dict.fromkeys(name for person in people.values() for name in person.checks)
    )
    rows: Rows = [
        (
            "person",
            "trials",
            "channels",
            "effect",
            "best method",
            "ROC-AUC",
            *(f"{title} (luck)" for title in titles),
        )
    ]
    for name, person in people.items():
        best = best_of(person.scores)
        rows.append(
            (
                name,
                str(sum(person.counts.values())),
                str(person.info["nchan"]),
                "yes" if best.is_clear else "not clear",
                best.method,
                f"{person.scores[best.method].mean_auc:.2f}",
                *(
                    f"{check.mean_auc:.2f} ({check.chance_limit:.2f})" if check else ""
                    for check in map(person.checks.get, titles)
                ),
            )
        )
    return rows


def quality_rows(tables: Mapping[str, pd.DataFrame], title: str) -> Rows:
    """Lay out a row for each of some `check_quality` tables."""
    rows: Rows = [
        (
            title,
            "good channels",
            "left out",
            "amplitude, µV",
            "mains hum, µV",
            "samples lost",
        )
    ]
    for name, table in tables.items():
        channels = table.index.get_level_values("channel")
        unusable = dict(
            zip(
                channels[table["verdict"] != "good"],
                table["verdict"][table["verdict"] != "good"],
                strict=True,
            )
        )
        good = table[table["verdict"] == "good"]
        rows.append(
            (
                name,
                str(channels.nunique() - len(unusable)),
                ", ".join(
                    f"{channel} ({verdict})" for channel, verdict in unusable.items()
                )
                or "none",
                f"{good['amplitude'].median():.0f}",
                f"{good['hum'].median():.0f}",
                f"{table['lost'].mean():.1%}",
            )
        )
    return rows
