"""A study's findings as rows of text, for the report and the terminal."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..io._quality import GAPS
from ._person import Person
from ._scores import HINT, Score
from ._verdict import best_of, is_confounded

Rows = list[Sequence[str]]
_DETECTION_TITLES = {
    "hit_rate": "hit rate",
    "false_alarms_per_minute": "false alarms a minute",
    "latency": "latency, s",
}


def as_rows(records: Sequence[Mapping[str, str]]) -> Rows:
    """Put the cells of some records under one header; no record gives no rows."""
    header = [*dict.fromkeys(title for record in records for title in record)]
    cells = [[record.get(title, "") for title in header] for record in records]
    return [header, *cells] if cells else []


def score_rows(scores: Mapping[str, Score], n_classes: int) -> Rows:
    """Lay out a row for each method."""

    def spread(values: list[float]) -> str:
        deviation = f" +/- {np.std(values, ddof=1):.2f}" if len(values) > 1 else ""
        return f"{np.mean(values):.2f}{deviation}"

    accuracy = f"balanced accuracy (chance {1 / n_classes:.2f})"
    rows: Rows = [("method", "ROC-AUC", "luck reaches", accuracy)]
    for name, own in scores.items():
        rows += [
            (name, spread(own.auc), f"{own.chance_limit:.2f}", spread(own.accuracy))
        ]
    return rows


def detection_rows(detections: list[dict[str, Any]]) -> Rows:
    """Lay out each detector's mean over the files, if it beats chance."""
    records = []
    for name, own in pd.DataFrame(detections).groupby("detector") if detections else ():
        mean = own.mean(numeric_only=True)
        if np.median(own["p_value"]) < HINT and mean.hit_rate > mean.chance_hit_rate:
            cells = {
                f"{title} (chance)": f"{mean[key]:.2f} ({mean['chance_' + key]:.2f})"
                for key, title in _DETECTION_TITLES.items()
            }
            records.append({"detector": str(name)} | cells)
    return as_rows(records)


def people_rows(people: Mapping[str, Person]) -> Rows:
    """Lay out a row for each person."""
    records = []
    for name, person in people.items():
        best = best_of(person.scores)
        unclear = "no verdict" if is_confounded(person.scores) else "not clear"
        record = {
            "person": name,
            "trials": str(sum(person.counts.values())),
            "channels": str(person.info["nchan"]),
            "mu peak, dB": f"{person.mu_peak.height:.1f}" if person.mu_peak else "",
            "effect": "yes" if best.is_clear else unclear,
            "best method": best.method,
            "ROC-AUC": f"{person.scores[best.method].mean_auc:.2f}",
        }
        for title, own in person.checks.items():
            record[f"{title} (luck)"] = f"{own.mean_auc:.2f} ({own.chance_limit:.2f})"
        records.append(record)
    return as_rows(records)


def rival_rows(pairs: pd.DataFrame, best: str) -> Rows:
    """Lay out one method's gain over each other, from `Study.compare`."""
    rows: Rows = [("against", "gain in ROC-AUC", "95% limits", "corrected p")]
    for pair in pairs.itertuples():
        if best in (pair.method_a, pair.method_b):
            sign, other = (
                (1, pair.method_b) if pair.method_a == best else (-1, pair.method_a)
            )
            limits = "{:+.3f} to {:+.3f}".format(
                *sorted((sign * pair.low, sign * pair.high))
            )
            gain = f"{sign * pair.difference:+.3f}"
            rows.append((other, gain, limits, f"{pair.p_corrected:.3f}"))
    return rows


def quality_rows(tables: Mapping[str, pd.DataFrame], title: str) -> Rows:
    """Lay out a row for each of some `check_quality` tables."""
    records = []
    for name, table in tables.items():
        channels = table.reset_index().set_index("channel")
        good = channels[is_good := channels["verdict"].isin(["good", GAPS])]
        unusable = channels["verdict"][~is_good].to_dict()
        record = {
            title: name,
            "good channels": str(channels.index.nunique() - len(unusable)),
            "left out": ", ".join(f"{n} ({v})" for n, v in unusable.items()) or "none",
            "amplitude, µV": f"{good['amplitude'].median():.0f}",
            "mains hum, µV": f"{good['hum'].median():.0f}",
            "samples lost": f"{table['lost'].mean():.1%}"
            + " (too many)" * (GAPS in {*table["verdict"]}),
        }
        records.append(record)
    return as_rows(records)
