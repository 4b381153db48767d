"""A study's findings as sentences and as rows of text, for report and terminal."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..evaluation._scores import ALPHA, METRICS, STRICT_ALPHA, Score, p_among, pooled
from ..preprocessing._quality import GAPS
from ._methods import EYES, MOTOR, MUSCLE, channels_of_checks
from ._subject import Person
from ._trials import WHOLE_PEOPLE

Rows = list[Sequence[str]]
_DETECTION_TITLES = {
    "hit_rate": "hit rate",
    "false_alarms_per_minute": "false alarms a minute",
    "latency": "latency, s",
}
_ORGANS = {EYES: "the eyes", MUSCLE: "muscles"}
_BANDS = {EYES: "slow waves", MUSCLE: "fast activity"}
_SOURCES = {
    EYES: "slow frontal waves, as from the eyes",
    MUSCLE: "fast activity at the rim, as from muscles",
}


class Best(NamedTuple):
    """The method with the highest score, and the one that the verdict rests on.

    They differ where only a lower score is significant, because its chance level is
    lower too. The p value is the latter's, corrected for the number of methods.
    """

    method: str
    tested: str
    p_value: float

    @property
    def is_clear(self) -> bool:
        """Whether the p value is low enough to call it an effect."""
        return self.p_value < STRICT_ALPHA


def across(scores: list[dict[str, Score]]) -> dict[str, Score]:
    """Return each method's score over all people, or the one person's over folds."""
    if len(scores) == 1:
        return scores[0]
    methods = dict.fromkeys(name for person in scores for name in person)
    return {n: pooled([person[n] for person in scores if n in person]) for n in methods}


def chance_of(people: Iterable[Person]) -> dict[str, float]:
    """Return what guessing gets of each score, as a mean over people."""
    return pd.DataFrame([person.chance for person in people]).mean().to_dict()


def best_of(scores: Mapping[str, Score]) -> Best:
    """Find the highest score, and the highest that is significant."""
    ranked = sorted(scores, key=lambda name: -scores[name].mean_auc)
    tried = [Best(ranked[0], n, p_among(scores[n], scores.values())) for n in ranked]
    return max(tried, key=lambda best: best.is_clear)


def is_confounded(scores: Mapping[str, Score]) -> bool:
    """Tell whether the order of the cues keeps even a perfect score from counting."""
    every = scores.values()
    is_hopeless = all(p_among(score, every, 1.0) >= STRICT_ALPHA for score in every)
    return is_hopeless and not all(score.design.is_shuffled for score in every)


def verdict(people: Mapping[str, Person]) -> list[str]:
    """Say whether there is an effect, how sure it is, and what it may come from."""
    scores = across([person.scores for person in people.values()])
    best = best_of(scores)
    method, tested, p_value = best
    score, is_cohort = scores[method], len(people) > 1
    classes = " from ".join(next(iter(people.values())).counts)
    figures = (
        f'The best method is "{method}", with a {"mean " if is_cohort else ""}ROC-AUC '
        f"of {score.mean_auc:.2f}, where 0.5 is guessing and 1 is perfect."
    )
    if tested != method:
        figures += (
            f' The verdict rests on "{tested}", with {scores[tested].mean_auc:.2f}, '
            "whose chance level is lower."
        )
    if is_confounded(scores):
        return [
            f"No verdict: these data cannot tell {classes}, because the class cannot "
            "be told from the time of recording.",
            "The classes come in blocks, so slow drift alone could give any score.",
            figures,
            "Record again with the cues in a shuffled order.",
        ]
    tried = f"one of the {len(scores)} methods" if len(scores) > 1 else "it"
    null = f"By chance alone, {tried} would look this good {_odds(p_value)}."
    if not best.is_clear:
        more = "A weak effect may need more trials to show."
        if p_value < ALPHA and score.is_significant:
            more = "That is a hint, which more trials could settle."
        if not score.design.is_shuffled:
            more += " The chance level is higher, because the cues were not shuffled."
        answer = f"No: these data show no clear effect that tells {classes}."
        return [answer, figures, null, more]
    lines = [f"Yes: the EEG tells {classes}.", figures, null]
    if is_cohort:
        count = sum(best_of(person.scores).is_clear for person in people.values())
        lines.append(
            f"The effect is clear by itself in {count} of the {len(people)} people."
        )
    first = next(iter(people.values()))
    if first.fold_kind == WHOLE_PEOPLE:
        # The checks are not aligned, so they carry over poorly even if it is the brain.
        return [*lines, "To learn whether it comes from the brain, hold out runs."]
    checks = across([person.checks for person in people.values()])
    caps = [channels_of_checks(person.info) for person in people.values()]
    placed = [name for name in checks if all(cap[name] for cap in caps)]
    return [*lines, origin(checks, placed, is_cohort)]


def origin(
    checks: Mapping[str, Score], placed: Collection[str], is_cohort: bool
) -> str:
    """Say whether the motor rhythms, the eyes or muscles carry the classes.

    Only the checks in ``placed`` had electrodes where they should look.
    """
    carries = {name for name, score in checks.items() if score.is_significant}
    suspects = [name for name in _SOURCES if name in carries]
    where = ", and in ".join(
        f"{(_SOURCES if n in placed else _BANDS)[n]} ({checks[n].mean_auc:.2f})"
        for n in suspects
    )
    if not {*suspects} <= {*placed}:
        where += (
            " (without electrodes on the forehead and temples, that may be the brain, "
            "the eyes or muscles)"
        )
    site = " over the motor cortex" * (MOTOR in placed)
    if MOTOR in carries:
        motor = f"Mu and beta{site} alone score {checks[MOTOR].mean_auc:.2f}"
        if not site:
            motor += " (though no electrode is known to lie over the motor cortex)"
        if suspects:
            return (
                f"{motor}. But the classes also differ in {where}, so methods that use "
                "all frequencies may owe part of their score to that."
            )
        nothing = "nothing in the group's mean" if is_cohort else "nothing"
        clean = f"{motor}, and {nothing} points to the eyes or to muscles."
        if unseen := " and ".join(v for n, v in _ORGANS.items() if n not in placed):
            clean += f" But these recordings show {unseen} too poorly to be sure."
        return clean
    if suspects:
        return (
            f"It may not be the brain: the classes differ in {where}, but not clearly "
            f"in mu and beta{site}."
        )
    return (
        "Its origin is unclear: neither the motor rhythms, the eyes nor muscles carry "
        "it by themselves."
    )


def _odds(p_value: float) -> str:
    if p_value < 0.001:
        return "less than once in 1,000 tries"
    if p_value < 0.1:
        return f"about once in {1 / p_value:.0f} tries"
    return f"about {100 * p_value:.0f} times in 100"


def as_rows(records: Sequence[Mapping[str, str]]) -> Rows:
    """Put the cells of some records under one header; no record gives no rows."""
    header = [*dict.fromkeys(title for record in records for title in record)]
    cells = [[record.get(title, "") for title in header] for record in records]
    return [header, *cells] if cells else []


def score_rows(scores: Mapping[str, Score], n_classes: int) -> Rows:
    """Lay out a row for each method."""
    accuracy = f"balanced accuracy (chance {1 / n_classes:.2f})"
    rows: Rows = [("method", "ROC-AUC", "chance level (95%)", accuracy)]
    for name, score in scores.items():
        limit = f"{score.chance_limit:.2f}"
        rows.append((name, _spread(score.auc), limit, _spread(score.balanced_accuracy)))
    return rows


def every_score_rows(scores: Mapping[str, Score], chance: Mapping[str, float]) -> Rows:
    """Lay out a row for each method and for guessing, with every metric."""
    records = []
    for name, score in scores.items():
        cells = {METRICS[key]: _spread(x, "±") for key, x in score.metrics.items()}
        limit = {"ROC-AUC": "", "its chance level (95%)": f"{score.chance_limit:.2f}"}
        records.append({"method": name} | limit | cells)
    guess = {METRICS[key]: f"{value:.2f}" for key, value in chance.items()}
    return as_rows([*records, {"method": "guessing"} | guess])


def session_rows(people: Mapping[str, Person], method: str) -> Rows:
    """Lay out a row for each person, with a method's ROC-AUC in each session."""
    records = [
        {"person": name}
        | {
            f"session {session.removeprefix('ses-')}": f"{means[method]['roc_auc']:.2f}"
            for session, means in person.session_means.items()
            if method in means
        }
        for name, person in people.items()
    ]
    return as_rows(records)


def _spread(values: Sequence[float], sign: str = " +/- ") -> str:
    deviation = f"{sign}{np.std(values, ddof=1):.2f}" if len(values) > 1 else ""
    return f"{np.mean(values):.2f}{deviation}"


def detection_rows(detections: list[dict[str, Any]]) -> Rows:
    """Lay out each detector's mean over the files, if it beats chance."""
    records = []
    for name, rows in (
        pd.DataFrame(detections).groupby("detector") if detections else ()
    ):
        mean = rows.mean(numeric_only=True)
        if np.median(rows["p_value"]) < ALPHA and mean.hit_rate > mean.chance_hit_rate:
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
        for title, check in person.checks.items():
            record[f"{title} (chance)"] = (
                f"{check.mean_auc:.2f} ({check.chance_limit:.2f})"
            )
        records.append(record)
    return as_rows(records)


def rival_rows(pairs: pd.DataFrame, best: str) -> Rows:
    """Lay out one method's gain over each other, from `Study.compare`."""
    rows: Rows = [("against", "gain in ROC-AUC", "95% limits", "corrected p")]
    for first, second, _, gain, low, high, _, p in pairs.to_numpy():
        if second == best:
            first, second, gain, low, high = second, first, -gain, -high, -low
        if first == best:
            limits = f"{low:+.3f} to {high:+.3f}"
            rows.append((second, f"{gain:+.3f}", limits, f"{p:.3f}"))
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
