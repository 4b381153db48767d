"""A setting takes effect, or says why it does not."""

import mne
import numpy as np
import pytest
from helpers import assert_close
from sklearn.base import clone

import mne_motorimagery as mi

PICKS = ["C3", "Cz", "C4"]
DECODERS = [
    mi.CommandDecoder(false_alarm_rate=6, picks=PICKS),
    mi.ImageryDetector(false_alarm_rate=6),
    mi.SlidingWindowDecoder(step=0.5, picks=PICKS),
]
WAYS = {
    "set_params": lambda decoder, level: decoder.set_params(threshold=level),
    "argument": lambda decoder, level: setattr(decoder, "threshold", level),
    "attribute": lambda decoder, level: setattr(decoder, "threshold_", level),
}


@pytest.mark.parametrize("decoder", DECODERS, ids=lambda d: type(d).__name__)
def test_the_threshold_set_last_is_in_use(decoder, raw):
    decoder = clone(decoder).fit(raw)
    never = 50 if isinstance(decoder, mi.ImageryDetector) else 1
    usual, count = decoder.threshold_, len(decoder.detect(raw))
    assert count > 0
    for move in WAYS.values():
        move(decoder, never)
        assert decoder.threshold_ == never
        assert not len(decoder.detect(raw))
        assert not decoder.stream(raw.info).push(raw.get_data()).commands
        move(decoder, usual)
        assert len(decoder.detect(raw)) == count
    decoder.threshold_ = 0.123
    decoder.set_params(**decoder.get_params(deep=False))
    assert mi.plot_detection(decoder, raw).axes[1].lines[-1].get_ydata()[0] == 0.123


def test_the_emd_rule_has_no_threshold():
    for move in WAYS.values():
        with pytest.raises((AttributeError, ValueError), match="threshold"):
            move(mi.EMDImageryDetector(), 0.5)


@pytest.mark.parametrize(
    ("step", "method", "name"),
    [
        (mi.EMDImageryDetector(buffer=10), "detect", "buffer"),
        (mi.EMDImageryDetector(delay=2), "compute_stages", "delay"),
        (mi.CommandDecoder(threshold=0.9), "fit", "threshold"),
        (mi.CommandDecoder(false_alarm_rate=1), "detect", "false_alarm_rate"),
        (mi.CommandDecoder(broadband=False), "detect", "broadband"),
        (mi.CommandDecoder(task_duration=2), "fit", "task_duration"),
        (mi.CommandDecoder(classes={"left": "L", "right": "R"}), "fit", "classes"),
        (mi.ImageryDetector(threshold=0.9), "fit", "threshold"),
        (mi.ImageryDetector(false_alarm_rate=3), "detect", "false_alarm_rate"),
        (mi.SlidingWindowDecoder(lag=2, step=1, picks=PICKS), "fit", "lag"),
        (mi.EOGGramSchmidt(method="adaptive", mode="sliding"), "fit", "mode"),
        (mi.EOGGramSchmidt(window=None, mode="sliding"), "fit", "mode"),
        (mi.EOGGramSchmidt(veog="auto", window=2), "fit", "window"),
        (mi.EMDTrend(n_ensembles=5), "fit", "n_ensembles"),
    ],
)
def test_an_argument_that_plays_no_part_is_named(step, method, name, raw):
    with pytest.warns(RuntimeWarning, match=f"makes no use of {name}="):
        getattr(clone(step), method)(raw)


@pytest.mark.parametrize(
    ("step", "change"),
    [
        (DECODERS[0], {"false_alarm_rate": 1}),
        (DECODERS[1], {"false_alarm_rate": 1}),
        (DECODERS[2], {"window": 2}),
        (mi.DFAExponent(), {"scale_range": (0.1, 0.3)}),
        (mi.MorletBandPower(), {"picks": ["C3"]}),
    ],
)
def test_an_argument_that_awaits_fit_is_named(step, change, raw):
    step = clone(step).fit(raw)
    use = getattr(step, "detect", None) or step.transform
    before = step.get_params()
    step.set_params(**change)
    with pytest.warns(
        RuntimeWarning, match=f"{next(iter(change))}.* changed after fit"
    ):
        use(raw)
    step.set_params(**{name: before[name] for name in change})
    use(raw)
    step.set_params(**change).fit(raw)
    use(raw)


@pytest.mark.parametrize(
    "step",
    [
        mi.PretrainedClassifier(),
        mi.MotorImageryClassifier(),
        mi.CodeImageClassifier(n_rounds=5),
        mi.ChannelSelector(n_channels=2),
        mi.MorletBandPower(picks=["C3", "C4"]),
        mi.EOGGramSchmidt(method="adaptive"),
        *DECODERS,
    ],
    ids=lambda step: type(step).__name__,
)
def test_every_estimator_finds_a_channel_under_another_spelling(step, raw):
    raw.pick(["Fp1", "C3", "Cz", "C4", "VEOG"])
    trials = mne.Epochs(raw, None, ["left", "right"], 0.5, 3.5, None, preload=True)
    data, y = (raw, None) if hasattr(step, "detect") else (trials, trials.events[:, 2])
    other = data.copy().rename_channels(
        {"C3": "EEG C3-Ref", "Cz": "CZ.", "VEOG": "veog"}
    )
    step = clone(step).fit(data, y)
    use = getattr(step, "decision_function", None) or step.transform
    assert_close(use(other), use(data))
    assert_close(use(other), getattr(clone(step).fit(other, y), use.__name__)(data))
    if hasattr(step, "ch_names_"):
        other.info["bads"] = ["EEG C3-Ref"]
        with pytest.warns(RuntimeWarning, match="now marked bad"):
            use(other)
        with pytest.raises(ValueError, match="C3"):
            use(other.drop_channels("EEG C3-Ref"))


def test_two_channels_that_fit_one_name_are_not_guessed_between(epochs):
    step = mi.DFAExponent(picks=["C3"]).fit(epochs)
    with pytest.raises(ValueError, match=r"\['C3'\] were used in fit"):
        step.transform(epochs.rename_channels({"C3": "C3-A1", "Cz": "C3-A2"}))


def test_runs_that_spell_a_channel_otherwise_keep_it():
    runs = [
        mi.simulate_recording(random_state=k, n_trials=6).pick(PICKS) for k in (0, 1)
    ]
    runs[1].rename_channels({"Cz": "CZ"})
    for decoder in (mi.CommandDecoder(), mi.SlidingWindowDecoder(step=1.0)):
        assert np.array_equal(decoder.fit(runs).ch_names_, PICKS)
