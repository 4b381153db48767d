"""A study's methods as a paragraph for a paper, with the works to cite."""

from collections.abc import Collection, Iterable, Mapping
from itertools import chain

import mne
import numpy as np

import mne_motorimagery

from ..io._request import with_and
from . import _methods as names
from ._cleaning import FEWEST_FOR_AVERAGE
from ._subject import Person

_WORKS = {
    "Gramfort et al. 2013": "MEG and EEG data analysis with MNE-Python. "
    "doi:10.3389/fnins.2013.00267",
    "Koronovskij et al. 2015": "Method of removal of eye-motion artefacts on "
    "electroencephalograms. Russian patent RU 2560388.",
    "Somers et al. 2018": "A generic EEG artifact removal algorithm based on the "
    "multi-channel Wiener filter. doi:10.1088/1741-2552/aaac92",
    "Runnova et al. 2016": "Mathematical methods of recognising movement patterns in "
    "experimental multichannel human EEG. doi:10.20310/1810-0198-2016-21-6-2370-2374",
    "Maksimenko et al. 2019": "EEG signals classification method during the motor "
    "activity imagination in the untrained operator. Russian patent RU 2682492.",
    "Grishina 2018": "Recognition of movements from EEG signals by fluctuation "
    "analysis. Bachelor's thesis, Saratov State University.",
    "Filist et al. 2019": "Code images of electroencephalogram signals for controlling "
    "robotic devices through a brain-computer interface. "
    "doi:10.26102/2310-6018/2019.24.1.025",
    "Zanini et al. 2018": "Transfer learning: a Riemannian geometry framework with "
    "applications to brain-computer interfaces. doi:10.1109/TBME.2017.2742541",
    "Schalk et al. 2004": "BCI2000: a general-purpose brain-computer interface (BCI) "
    "system. doi:10.1109/TBME.2004.827072",
    "Goldberger et al. 2000": "PhysioBank, PhysioToolkit, and PhysioNet. "
    "doi:10.1161/01.CIR.101.23.e215",
    "Ramoser et al. 2000": "Optimal spatial filtering of single trial EEG during "
    "imagined hand movement. doi:10.1109/86.895946",
    "Ang et al. 2008": "Filter bank common spatial pattern (FBCSP) in brain-computer "
    "interface. doi:10.1109/IJCNN.2008.4634130",
    "Barachant et al. 2012": "Multiclass brain-computer interface classification by "
    "Riemannian geometry. doi:10.1109/TBME.2011.2172210",
    "Haufe et al. 2014": "On the interpretation of weight vectors of linear models in "
    "multivariate neuroimaging. doi:10.1016/j.neuroimage.2013.10.067",
}
_FEATURES = {
    names.POWER: "Morlet band power (Runnova et al. 2016; Maksimenko et al. 2019)",
    names.SKELETON: "wavelet skeletons (Runnova et al. 2016)",
    names.TREND: "the EMD trend of alpha power (Maksimenko et al. 2019)",
    names.DFA: "DFA exponents (Grishina 2018)",
    names.CODES: "multiset code images (Filist et al. 2019)",
    names.UNION: "band power, DFA exponents and code images together (Runnova et al. "
    "2016; Grishina 2018; Filist et al. 2019)",
}
_CLASSIFIERS = {
    names.CLASSIFIER: "the package's MotorImageryClassifier",
    names.UNLABELLED: "PretrainedClassifier without the person's labels",
    names.PRETRAINED: "PretrainedClassifier with the training labels",
    names.ADAPTIVE: "PretrainedClassifier answering each trial before learning from it",
    names.CSP: "up to six common spatial patterns of 8-32 Hz with linear discriminant "
    "analysis (Ramoser et al. 2000)",
    names.FBCSP: "filter-bank common spatial patterns in bands of 4 Hz from 4 to at "
    "most 40 Hz, of which the four with the most mutual information and their pairs "
    "went to shrinkage linear discriminant analysis (after Ang et al. 2008)",
    names.TANGENT: "logistic regression on tangent-space covariances of 8-32 Hz "
    "(Barachant et al. 2012)",
}
_EYES = {
    "published": "Gram-Schmidt orthogonalisation against the EOG in windows of 3 s "
    "(Koronovskij et al. 2015)",
    "adaptive": "the package's adaptive form of Gram-Schmidt orthogonalisation against "
    "the EOG (Koronovskij et al. 2015)",
    "blink filter": "a spatial filter for blinks (after Somers et al. 2018)",
}


def methods_text(people: Mapping[str, Person]) -> tuple[str, list[str]]:
    """Return the paragraph, and the works that it cites."""
    everyone = [*people.values()]
    tried = {name: None for person in everyone for name in person.scores}
    parts = _data(everyone), _methods(tried), _thinning(everyone), _statistics(everyone)
    text = " ".join(chain(*parts))
    cited = sorted(work for work in _WORKS if work in text)
    return text, [f"{work}. {_WORKS[work]}" for work in cited]


def blinks_left(people: Iterable[Person]) -> str:
    """Say how well the eye artifacts were removed."""
    if not (shares := [x for p in people for x in p.log.blinks_left]):
        return "There were too few blinks at the forehead to measure what was left."
    return f"On average {np.mean(shares):.0%} of a blink was left at the forehead."


def _data(everyone: list[Person]) -> Iterable[str]:
    first, count = everyone[0], len(everyone)
    sizes = [p.info["nchan"] for p in everyone]
    kind = "Simulated EEG" if any(p.is_simulated for p in everyone) else "EEG"
    yield (
        f"{kind} of {count} {'person' if count == 1 else 'people'} ({_range(sizes)} "
        f"channels at {_range([p.info['sfreq'] for p in everyone])} Hz) was "
        f"analysed with mne-motorimagery {mne_motorimagery.__version__} and "
        f"MNE-Python {mne.__version__} (Gramfort et al. 2013). Flat, railed and noisy "
        "channels were left out, and the EEG was high-passed at 1 Hz."
    )
    eyes = {_EYES[kind]: None for p in everyone for kind in p.log.eye_methods}
    if eyes:
        yield f"Eye artifacts were removed by {' or '.join(eyes)}."
        yield blinks_left(everyone)
    else:
        yield "Eye artifacts were not removed."
    if max(sizes) >= FEWEST_FOR_AVERAGE:
        where = f" for caps of {FEWEST_FOR_AVERAGE} channels or more"
        has_small = min(sizes) < FEWEST_FOR_AVERAGE
        yield f"The average reference was taken{where * has_small}."
    yield (
        f"Trials of the classes {with_and(first.counts)} were cut from "
        f"{first.span[0]:.2f} to {first.span[1]:.2f} s after each cue "
        f"({_range([sum(p.counts.values()) for p in everyone])} a person)."
    )


def _methods(tried: Collection[str]) -> Iterable[str]:
    if features := [_FEATURES[name] for name in tried if name in _FEATURES]:
        yield (
            "A logistic regression (C = 0.1, balanced class weights) was trained on "
            f"standardised features{', separately' * (len(features) > 1)}: "
            f"{'; '.join(features)}."
        )
    others = [_CLASSIFIERS.get(n, f'"{n}"') for n in tried if n not in _FEATURES]
    if others:
        yield f"We {'also ' * bool(features)}scored {'; '.join(others)}."
    if {*tried} & {names.UNLABELLED, names.PRETRAINED, names.ADAPTIVE}:
        yield (
            "PretrainedClassifier aligns covariances (Zanini et al. 2018) and starts "
            "from people of PhysioNet's EEG Motor Movement/Imagery Dataset (Schalk et "
            "al. 2004; Goldberger et al. 2000)."
        )


def _thinning(everyone: list[Person]) -> Iterable[str]:
    thinned = [(p, len(few)) for p in everyone if (few := p.thinned_channels)]
    if thinned:
        slow = names.slow_among([name for p, _ in thinned for name in p.scores])
        yield (
            f"For the {with_and(slow)}, "
            f"{_range([count for _, count in thinned])} evenly spread channels of the "
            f"{_range([p.info['nchan'] for p, _ in thinned])} were used."
        )


def _statistics(everyone: list[Person]) -> Iterable[str]:
    kinds = " or ".join(dict.fromkeys(p.fold_kind for p in everyone))
    scores = [score for p in everyone for score in p.scores.values()]
    yield (
        f"Each method was cross-validated with {kinds} held out, and scored by the "
        f"ROC-AUC. Chance was estimated from {len(scores[0].null):,} permutations of "
        "the labels within each test fold, with the variance doubled where the folds "
        "learn from each other."
    )
    if not all(score.design.is_shuffled for score in scores):
        yield "Where the cues were not shuffled, it was raised to allow for drift."
    yield (
        "An effect was accepted at p < 0.01, corrected for the number of methods by "
        "the maximum statistic. Patterns are correlations of log band power with the "
        "held-out scores (Haufe et al. 2014)."
    )


def _range(values: list[float]) -> str:
    low, high = min(values), max(values)
    return f"{low:g}" if low == high else f"{low:g} to {high:g}"
