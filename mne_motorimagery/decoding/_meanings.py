"""Matching the user's labels to the classes of a population."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._inputs import conditions
from .._inputs.labels import Meanings, counted, meanings_of, stated_classes
from .._inputs.nesting import steps_in
from .._inputs.params import warn
from .._inputs.signals import Signals
from .._inputs.spans import is_event
from ._base import TrialClassifier
from ._patterns import Groups, classes_of
from ._population import as_population


class PopulationClassifier(TrialClassifier):
    """A classifier each of whose labels must stand for classes of a population."""

    classes: Any
    population: Any

    def _stated(self) -> Meanings:
        """Return the labels that ``classes`` gives, and what each stands for."""
        self._known = known = classes_of(as_population(self.population))
        stated = stated_classes(self.classes, known)
        names, labels = [name for name, _ in stated], [label for _, label in stated]
        if not {*names} <= {*known} or len({*labels}) < 2:
            raise ValueError(
                f"classes={self.classes!r} cannot be used. Give two or more of "
                f"{known}, or map those to your labels. Others need fit_population."
            )
        if len({isinstance(label, str) for label in labels}) > 1:
            raise ValueError(f"The labels {labels} mix text and numbers. Use one.")
        groups = conditions.events_by_label(labels, names)
        return {label: tuple(sorted(own)) for label, own in groups.items()}

    def _meanings_of(self, events: Mapping[Any, Any]) -> Meanings:
        # Older pickles lack the population's classes, which their dicts begin with.
        classes, known = self.classes, getattr(self, "_known", self.classes)
        stated = stated_classes(classes, known)
        order = sorted({label for _, label in stated})
        # Some of sklearn's tools replace the labels by their ranks.
        if isinstance(classes, Mapping) and {*events} == {*range(len(order))}:
            classes = {name: order.index(label) for name, label in stated}
        by_name = meanings_of(events, classes, known)
        meanings = counted(by_name, classes)
        for label, own in events.items():
            if meanings[label] != by_name[label] and re.fullmatch(r"\D+", "".join(own)):
                warn(
                    f"The label {label} is taken for {meanings[label][0]}, though its "
                    f"events are called {sorted(own)}. If so, say it in classes."
                )
        return meanings

    def _read_labels(self, signals: Signals, y: Any) -> Meanings:
        stated, self._events = self._stated(), {}
        meanings = stated if y is None else super()._read_labels(signals, y)
        if sorted(meanings.values()) != sorted({*stated.values()}):
            named = sorted({name for own in self._events.values() for name in own})
            raise ValueError(
                f"The labels are {sorted(meanings)}"
                + f", of the events {named}" * bool(named)
                + f", but classes is {self.classes!r}. Give trials of every class and "
                "no others, and say which label is which, as in classes={'left': 1, "
                "'right': 2}. Other classes need fit_population."
            )
        return meanings

    def _groups(self) -> Groups:
        meanings = self._fitted_meanings()
        return [meanings[label] for label in self.classes_.tolist()]

    def _adopt(self, labels: list[Any], y: list[Any], signals: Signals) -> list[int]:
        """Call the classes by these labels, if all fit; return their old places."""
        groups, counting = self._groups(), [*range(len(self.classes_))]
        if {*labels} <= {*self.classes_.tolist()}:
            return []
        # One event's code says nothing of the other events' codes.
        if {*labels} < {*counting} and y != conditions.event_codes(signals.epochs):
            labels = counting
        events = conditions.events_of_labels(signals.epochs, y)
        meanings = self._meanings_of({k: events.get(k, set()) for k in labels})
        left_over = [own for own in groups if own not in meanings.values()]
        if len(left_over) == 1:
            meanings = {label: own or left_over[0] for label, own in meanings.items()}
        if sorted(meanings.values()) != sorted(groups):
            return []
        self.classes_, self._meanings = np.array(labels), meanings
        return [groups.index(meanings[label]) for label in labels]

    def _warn_of_mix(self, signals: Signals) -> None:
        parts = signals.epochs if signals.raw is None else [signals.raw]
        events = [*filter(is_event, conditions.event_names(*parts))]
        classes = self._fitted_meanings().values()
        # Uneven weights are the user's own way to mend the mix.
        is_even = signals.weights is None or not np.ptp(signals.weights)
        if is_even and len(events) > 1:
            conditions.warn_of_lopsided_mix(
                events, classes, are_trials=bool(signals.epochs)
            )


def tell_meanings(estimator: Any, meanings: Meanings) -> None:
    """Tell the pretrained steps of an estimator what the labels they will get mean."""
    pairs = {name: label for label, own in meanings.items() for name in own}
    is_clear = {*pairs.values()} == {*meanings}
    for step in steps_in(estimator, PopulationClassifier):
        if is_clear and not isinstance(step.classes, Mapping):
            step.classes = pairs
