"""The steps that `extract_features` runs: what each needs, and what it measures."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import mne
import numpy as np
import pandas as pd
from mne.io import BaseRaw
from sklearn.base import clone
from sklearn.pipeline import FeatureUnion, Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer

from .._inputs.estimator import Transformer
from .._inputs.nesting import clone_for_arrays, gives_table, steps_in
from .._inputs.params import check_option
from ..features._band_power import MorletBandPower
from ..features._code_images import MultisetCodeImage
from ..features._dfa import DFAExponent
from ..features._erds import ERDS
from ..features._skeleton import WaveletSkeleton
from ..preprocessing._emd import EMDTrend
from ._alpha_trend import AlphaTrend

# What a step gets: the trials, those with their baselines, or whole recordings of rest.
TRIALS, WITH_BASELINE, WHOLE_REST = "trials", "with baseline", "whole rest"
NO_CHANNEL = "all"


BUILT_IN: dict[str, Callable[[], Any]] = {
    "erds": ERDS,
    "power": MorletBandPower,
    "relative": lambda: MorletBandPower(relative=True),
    "skeleton": WaveletSkeleton,
    "emd": AlphaTrend,
    "dfa": DFAExponent,
    "envelope": lambda: make_pipeline(
        MorletBandPower(
            bands={"alpha": (8, 12)}, measure="amplitude", average=False, log=False
        ),
        DFAExponent(scale_range=(2, 20)),
    ),
    "codes": MultisetCodeImage,
}
# A subclass may learn, so only these very classes count.
_LEARN_NOTHING = {ERDS, MorletBandPower, WaveletSkeleton, EMDTrend, DFAExponent}
_LEARN_NOTHING |= {AlphaTrend, FunctionTransformer, Pipeline, FeatureUnion}


@dataclass(frozen=True)
class Step:
    """A transformer with its name, the data that it takes, and whether it learns."""

    name: str
    estimator: Any
    takes: str
    learns: bool

    def fitted(self, data: mne.BaseEpochs) -> Self:
        """Fit a clone, without labels."""
        estimator = self._clone_for(data)
        try:
            estimator.fit(data.get_data(copy=False))
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"{self.name} could not be fitted: {str(error).rstrip('.')}. A step "
                "gets no labels, since it would then invent a difference between the "
                "conditions. Fit a step that needs them on other data, and wrap it in "
                "sklearn's FrozenEstimator."
            ) from error
        return replace(self, estimator=estimator)

    def measure(self, data: mne.BaseEpochs | BaseRaw) -> pd.DataFrame:
        """Return a row a trial, with a column for each (channel, feature)."""
        x = data if isinstance(data, BaseRaw) else data.get_data(copy=False)
        if self.learns:
            estimator = self.estimator
            values = estimator.transform(_copy_for(estimator, x))
        else:
            estimator = self._clone_for(data)
            values = estimator.fit_transform(_copy_for(estimator, x))
        n_trials = 1 if isinstance(data, BaseRaw) else len(x)
        if np.ndim(values) not in (1, 2) or len(values) != n_trials:
            raise ValueError(
                f"it gave the shape {np.shape(values)} for {n_trials} trials. End it "
                "with a step that gives a row a trial, such as mne.decoding.Vectorizer."
            )
        names = getattr(values, "columns", None)
        values = np.asarray(values, float).reshape(n_trials, -1)
        if names is None or not all(isinstance(name, str) for name in names):
            names = _names_out(estimator, data.ch_names)
        if len(names) != values.shape[1] or len({*names}) < len(names):
            count = values.shape[1]
            names = [f"{self.name}_{k}" for k in range(count)] if count > 1 else [""]
            columns = [(NO_CHANNEL, name) for name in names]
        else:
            columns = _split_names(names, data.ch_names + _regions_in(estimator))
        columns = [(site, feature or self.name) for site, feature in columns]
        levels = pd.MultiIndex.from_tuples(columns, names=["channel", "feature"])
        return pd.DataFrame(values, columns=levels)

    def _clone_for(self, data: mne.BaseEpochs | BaseRaw) -> Any:
        if isinstance(data, BaseRaw):
            return clone(self.estimator)
        sfreq, tmin = data.info["sfreq"], data.tmin
        return clone_for_arrays(self.estimator, sfreq, data.info, tmin)


def choose_steps(given: Any, seconds: float) -> list[Step]:
    """Check and name the steps, for trials of some seconds."""
    if isinstance(given, Mapping):
        pairs: list[Any] = [(str(name), step) for name, step in given.items()]
    else:
        listed = given if isinstance(given, list | tuple) else [given]
        pairs = [(None, step) for step in listed]
    named = [branch for pair in pairs for branch in _branches(*pair)]
    if not named:
        raise ValueError("There is no step. Give some, such as [mi.MorletBandPower()].")
    counts, seen, steps = Counter(name for name, _ in named), Counter[str](), []
    for name, estimator in named:
        seen[name] += 1
        unique = f"{name}{seen[name]}" if counts[name] > 1 else name
        parts = [s for s in steps_in(estimator, object) if hasattr(s, "fit")]
        learns = not {*map(type, parts)} <= _LEARN_NOTHING
        takes = _needs(unique, estimator, learns, seconds)
        steps.append(Step(unique, estimator, takes, learns))
    return steps


def time_around(steps: list[Step], default: tuple[float, float]) -> tuple[float, float]:
    """Return the seconds from the cue that hold every ERDS's baseline and window."""
    times = [*default]
    for erds in (erds for step in steps for erds in steps_in(step.estimator, ERDS)):
        times += [time for time in (*erds.baseline, *erds.window) if time is not None]
    return min(times), max(times)


def _branches(name: str | None, step: Any) -> Iterator[tuple[str, Any]]:
    """Yield a step with its name or, as each may need other data, a union's steps."""
    if isinstance(step, str):
        check_option("steps", step, BUILT_IN)
        yield name or step, BUILT_IN[step]()
    elif isinstance(step, FeatureUnion) and not step.transformer_weights:
        for inner, branch in step.transformer_list:
            if branch != "drop":
                yield from _branches(f"{name}_{inner}" if name else inner, branch)
    elif isinstance(step, type) or not all(
        hasattr(step, method) for method in ("transform", "fit", "get_params")
    ):
        raise TypeError(
            f"{step!r} is not a scikit-learn transformer. Give an instance, such as "
            "mi.DFAExponent(), or a pipeline that does not end in a classifier. "
            "sklearn's FunctionTransformer makes one of a function."
        )
    else:
        stages = _stages(step)
        name = name or type(stages[0]).__name__.lower()
        if isinstance(stages[-1], Transformer) and not gives_table(stages[-1]):
            raise ValueError(
                f"{name} gives a signal, and not a table. Follow it with a feature "
                "step, as in make_pipeline(mi.EMDTrend(), mi.DFAExponent())."
            )
        yield name, step


def _stages(step: Any) -> list[Any]:
    if not isinstance(step, Pipeline):
        return [step]
    inner = [stage for _, stage in step.steps if stage not in (None, "passthrough")]
    return [stage for outer in inner for stage in _stages(outer)]


def _needs(name: str, estimator: Any, learns: bool, seconds: float) -> str:
    tables = [step for step in steps_in(estimator, Transformer) if gives_table(step)]
    if erds := steps_in(estimator, ERDS):
        if len(erds) < len(tables):
            raise ValueError(
                f"{name} joins ERDS, which needs the time before the cue, with a step "
                "that would then measure that time too. List them as separate steps."
            )
        for step in erds:
            step._check_params()
        return WITH_BASELINE
    scales = [np.max(dfa.scale_range) for dfa in steps_in(estimator, DFAExponent)]
    is_ours = all(isinstance(stage, Transformer) for stage in _stages(estimator))
    is_long = max(scales, default=0) > seconds
    return WHOLE_REST if is_long and is_ours and not learns else TRIALS


def _copy_for(estimator: Any, x: Any) -> Any:
    """Keep the trials from a step that may change them in place, as ours do not."""
    return x if isinstance(_stages(estimator)[0], Transformer) else x.copy()


def _names_out(estimator: Any, channels: list[str]) -> list[str]:
    """Name the columns. A stage that names none is taken to keep those it got."""
    names = channels
    for stage in _stages(estimator):
        try:
            names = [*map(str, stage.get_feature_names_out(names))]
        except (AttributeError, ValueError):
            continue
    return names


def _regions_in(estimator: Any) -> list[str]:
    steps = steps_in(estimator, MorletBandPower)
    return [region for step in steps for region in getattr(step, "regions_", ())]


def _split_names(names: Any, sites: list[str]) -> list[tuple[str, str]]:
    """Part ``C3_alpha`` or ``variance_C3`` into the channel and the feature."""
    choices = "|".join(map(re.escape, sorted(sites, key=len, reverse=True)))
    site = re.compile(rf"(?:^|(?<=_))({choices})(?:_|$)")
    columns = []
    for name in names:
        before, *rest = site.split(name, maxsplit=1)
        channel, after = rest or (NO_CHANNEL, "")
        columns.append((channel, "_".join(filter(None, [before.strip("_"), after]))))
    return columns
