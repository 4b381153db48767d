"""The detector that needs no calibration."""

from math import ceil
from typing import Any, NamedTuple, Self

import mne
import numpy as np
from mne.io import BaseRaw
from sklearn.utils import Tags

from .._inputs.estimator import refitting
from .._inputs.params import check_number, warn
from .._inputs.picks import Picks
from .._inputs.work import Verbose
from ..channels._names import TEN_TWENTY, template_positions
from ..dsp._common import Array, Band
from ..dsp.rhythm_drop import RunningBandPower
from ._base import ContinuousDecoder
from ._episodes import EpisodeRule, starts_of, to_steps

_STEP_SECONDS = 0.05
# An electrode this many metres from a 10-20 site can stand in for it.
_REACH = 0.045


class _Term(NamedTuple):
    """A rhythm in the score, read at the first group of sites that the cap has."""

    band: Band
    sites: tuple[str, ...]
    laplacian: bool
    weight: float


# benchmarks/detector_weights.py learns the weights from PhysioNet's S001-S012. A
# positive weight counts a drop as imagery.
_TERMS = (
    _Term((8, 14), ("C3 C4",), True, 0.28),
    _Term((14, 30), ("C3 Cz C4",), True, 0.49),
    _Term((0.5, 3), ("Fp1 Fp2", "F7 F3 Fz F4 F8"), False, 0.73),
    _Term((8, 14), ("P7 P8 O1 O2",), True, 0.13),
    _Term((30, 45), ("T7 T8 P7 P8 O1 O2",), True, -0.37),
)


class ImageryDetector(ContinuousDecoder):
    """Detect motor imagery causally, with no cue and no calibration.

    The score rises when mu and beta power drop over the motor cortex, when slow frontal
    activity drops, and when 30-45 Hz power rises at the rim of the cap. Each is
    measured against the person's own last half minute, so the score is about 0 with a
    spread of about 1. The last two are largely fewer blinks and more muscle tone: pick
    only central and parietal channels if those must play no part. See :ref:`detection`
    for how well it does.

    It takes 100 Hz or more and any cap with an electrode at or beside C3 or C4 and one
    other. It filters for itself, so give it the data as recorded.

    Parameters
    ----------
    threshold : float
        The score above which an episode may begin. ``fit`` replaces it.
    hysteresis : float
        An episode ends when the score is this far below the threshold.
    min_duration : float
        The seconds for which the score must stay above the threshold before an episode
        begins.
    false_alarm_rate : float
        The episodes a minute that ``fit`` allows at rest.
    picks : str | list | slice | None
        The channels it may use. By default the good EEG channels.
    verbose : bool | str | int | None
        Whether long work shows its progress. By default MNE's log level decides.

    Attributes
    ----------
    threshold_ : float
        After ``fit``, the threshold in use.

    Examples
    --------
    >>> import mne_motorimagery as mi
    >>> raw = mi.simulate_recording(random_state=0, n_trials=20, effect=0.8)
    >>> episodes = mi.ImageryDetector().detect(raw)
    >>> scores = mi.score_detections(episodes, raw)
    >>> scores.hit_rate > scores.chance_hit_rate
    True
    >>> scores.false_alarms_per_minute < scores.chance_false_alarms_per_minute
    True
    """

    _terms: tuple[_Term, ...] = _TERMS

    def __init__(
        self,
        *,
        threshold: float = 0.5,
        hysteresis: float = 0.5,
        min_duration: float = 0.5,
        false_alarm_rate: float = 1.0,
        picks: Picks = None,
        verbose: Verbose = None,
    ) -> None:
        self.threshold = threshold
        self.hysteresis = hysteresis
        self.min_duration = min_duration
        self.false_alarm_rate = false_alarm_rate
        self.picks = picks
        self.verbose = verbose

    def fit(self, raw: BaseRaw, y: Any = None) -> Self:
        """Set the threshold from a recording of rest. This is optional.

        The threshold is lowered for as long as the recording gives no more than
        ``false_alarm_rate`` episodes a minute, and not below the median score.

        Parameters
        ----------
        raw : Raw
            The person at rest, for some minutes if the rate is low.
        y : None
            Ignored.

        Returns
        -------
        self
            The detector.
        """
        rate = check_number("false_alarm_rate", self.false_alarm_rate)
        with refitting(self) as twin:
            scores = twin.decode(raw).evidence
            scorer = twin._scorer(raw.info)
            hop = scorer.hop
            steps = scores[hop - 1 :: hop]
            step = hop / raw.info["sfreq"]
            known = steps[~np.isnan(steps)]
            if len(known) * step < 10:
                raise ValueError(
                    f"The recording gives {len(known) * step:.1f} s of scores. Record "
                    "at least 10 s of rest, and better some minutes."
                )
            allowed = rate * (len(known) * step + scorer.warmup + step) / 60
            if 0 < allowed < 0.5:
                warn(
                    f"This rest is too short to show {rate:g} false alarms a minute, "
                    f"so the threshold allows none in it. Record {1 / rate:.3g} min."
                )
            for level in np.linspace(known.max(), np.median(known), 200).tolist():
                states = twin.episode_rule(step, level).run(steps)
                if len(starts_of(states)) > allowed:
                    break
                twin.threshold_ = level
        return self

    def _scorer(self, info: mne.Info) -> "_RhythmScorer":
        check_number("The sampling rate", info["sfreq"], 100)
        return _RhythmScorer(
            self._terms, _cover_sites(self._electrodes(info)), info["sfreq"]
        )

    def episode_rule(self, step: float, level: float | None = None) -> EpisodeRule:
        if level is None:
            level = getattr(self, "threshold_", self.threshold)
        on = check_number("threshold", level, -np.inf)
        dwell = to_steps("min_duration", self.min_duration, step)
        return EpisodeRule(on, on - check_number("hysteresis", self.hysteresis), dwell)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.requires_fit = False
        return tags


class _RhythmScorer:
    def __init__(
        self, terms: tuple[_Term, ...], channels: dict[str, int], sfreq: float
    ) -> None:
        sites, self.picks = list(channels), list(channels.values())
        self.hop = round(_STEP_SECONDS * sfreq)
        filters, weights, norm = [], [], 0.0
        for term in terms:
            groups = ([s for s in group.split() if s in sites] for group in term.sites)
            if found := next(filter(None, groups), None):
                rows = [_contrast(site, sites, term.laplacian) for site in found]
                filters.append((term.band, np.array(rows)))
                weights += [-term.weight / len(found)] * len(found)
                norm += term.weight**2
        self._weights = np.array(weights)[:, np.newaxis] / np.sqrt(norm)
        self._power = RunningBandPower(filters, sfreq, self.hop)
        step = self.hop / sfreq
        self.delay, self.warmup = (
            self._power.delay,
            ceil(self._power.warmup / step) * step,
        )

    def restart(self) -> None:
        self._power.restart()

    def push(self, x: Array) -> Array:
        return self._power.push(x) @ self._weights


def _distance(first: str, second: str) -> float:
    positions = template_positions()
    return float(np.linalg.norm(positions[first] - positions[second]))


def _cover_sites(electrodes: dict[str, int]) -> dict[str, int]:
    """Give each 10-20 site the nearest channel within reach, each channel once."""
    pairs = sorted((_distance(s, e), s, e) for s in TEN_TWENTY for e in electrodes)
    channels: dict[str, int] = {}
    # C1 is as near to Cz as to C3, and the sides matter more.
    for distance, site, electrode in sorted(
        pairs, key=lambda pair: (pair[0] > 0, pair[1] not in ("C3", "C4"))
    ):
        taken = site in channels or electrodes[electrode] in channels.values()
        if distance < _REACH and not taken:
            channels[site] = electrodes[electrode]
    if len(channels) < 2 or not {"C3", "C4"} & {*channels}:
        raise ValueError(
            "ImageryDetector needs C3 or C4, or an electrode beside one, and one more "
            f"channel. The good standard electrodes are {sorted(electrodes)}. Rename "
            "the channels by their sites, or widen picks."
        )
    return {site: channels[site] for site in TEN_TWENTY if site in channels}


def _contrast(site: str, sites: list[str], laplacian: bool) -> Array:
    """Return a site minus its four neighbours, or minus all that is not frontal."""
    others = sorted((s for s in sites if s != site), key=lambda s: _distance(site, s))
    against = others[:4] if laplacian else [s for s in others if s[0] != "F"]
    return np.isin(sites, site) - np.isin(sites, against) / len(against)
