"""What goes from a study into a paper."""

import re
from html import unescape
from pathlib import Path

import mne
import numpy as np
import pytest
from scipy import stats

import mne_motorimagery as mi
from mne_motorimagery.evaluation._scores import Score
from mne_motorimagery.study._methods_text import _WORKS

NAMES = ["Ann", "$x$", "mean"]


@pytest.fixture(scope="module")
def study():
    options = {"n_trials": 16, "sfreq": 128, "effect": 0.35}
    cohort = {
        name: [mi.simulate_recording(random_state=k, **options)]
        for k, name in enumerate(NAMES)
    }
    methods = ["power", "csp", "dfa", "tangent"]
    return mi.evaluate(cohort, events=["left", "right"], methods=methods, tmax=3)


def test_the_table(study):
    table = study.table()
    assert [*table.index] == [*NAMES, "mean", "low", "high"]
    for method, column in table.items():
        own = study.scores[study.scores["method"] == method].groupby(
            "subject", sort=False
        )
        people = own["roc_auc"].mean().to_numpy()
        limits = np.clip(stats.ttest_1samp(people, 0).confidence_interval(), 0, 1)
        np.testing.assert_allclose(column, [*people, people.mean(), *limits])


def test_people_are_named_in_the_figure(study):
    figure = study.plot()
    figure.canvas.draw()
    texts = figure.axes[0].get_legend().get_texts()
    assert [text.get_text() for text in texts] == ["Ann", r"\$x\$", "mean"]


def test_the_report_opens_with_the_answer_and_folds_the_rest(study):
    parts = study.report().html
    assert [("<details" in part) for part in parts] == [False] * 3 + [True] * 3
    assert parts[1].count("<tr>") == 1 + 3
    assert "<img" in parts[2]
    paper = unescape(parts[-1])
    for text in ("Simulated EEG of 3 people", "0.50 to 3.00 s", "of a blink was left"):
        assert text in paper
    assert paper.count("Grishina 2018") == 2
    assert "Filist" not in paper


def test_the_report_cites_what_the_manual_cites():
    manual = (Path(__file__).parents[2] / "docs" / "citing.rst").read_text()
    for name, text in _WORKS.items():
        assert name.split()[0] in manual
        assert all(key in manual for key in re.findall(r"doi:\S+|RU \d+", text))


def test_a_score_level_with_the_limit_is_not_above_it():
    null = np.r_[np.full(1800, 0.5), np.full(200, 0.701)]
    assert Score([0.704], [0], None, null).p_value < 0.05
    assert not Score([0.704], [0], None, null).is_significant
    assert Score([0.71], [0], None, null).is_significant


@pytest.mark.parametrize(
    ("method", "is_thinned"), [("codes", True), ("union", True), ("power", False)]
)
def test_the_paragraph_says_which_methods_saw_fewer_channels(method, is_thinned):
    names = mne.channels.make_standard_montage("biosemi64").ch_names
    x = np.random.default_rng(0).normal(0, 1e-5, (16, 64, 400))
    events = np.c_[np.arange(16) * 500, np.zeros(16, int), np.arange(16) % 2 + 1]
    epochs = mne.EpochsArray(x, mne.create_info(names, 100, "eeg"), events)
    paper = mi.evaluate([epochs], methods=[method]).report().html[-1]
    sentence = "For the code images, 19 evenly spread channels of the 64 were used."
    assert (sentence in paper) == is_thinned
