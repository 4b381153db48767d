import errno
import pickle
import re
import tempfile
from functools import partial
from unittest.mock import Mock

import mne
import mne_bids
import numpy as np
import pandas as pd
import pytest
from helpers import noise, tone
from joblib import parallel_config
from joblib.parallel import ThreadingBackend
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from recordings import read_run
from scipy import stats
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import (
    KFold,
    LeaveOneGroupOut,
    cross_val_predict,
    cross_val_score,
)
from sklearn.pipeline import make_pipeline
from sklearn.svm import LinearSVC

import mne_motorimagery as mi
from mne_motorimagery.dsp import alignment
from mne_motorimagery.evaluation._scores import roc_auc
from mne_motorimagery.study import _pooling

HANDS = ["left", "right"]
CAP = ["Fp1", "T7", "C3", "Cz", "C4"]


def simulate(seed, n_trials=16, effect=0.7):
    return mi.simulate_recording(
        random_state=seed, n_trials=n_trials, sfreq=100, effect=effect
    ).pick(CAP)


def cohort(n_people=3):
    return {f"P{k}": [simulate(2 * k), simulate(2 * k + 1)] for k in range(n_people)}


@pytest.fixture(scope="module")
def study():
    return mi.evaluate(cohort(4), events=HANDS, methods=["power", "dfa", "tangent"])


def test_the_auc_is_sklearns():
    y, probabilities = (
        np.arange(30) % 3,
        np.random.default_rng(0).dirichlet([1, 1, 1], 30),
    )
    expected = roc_auc_score(y, probabilities, multi_class="ovr")
    assert roc_auc(y[None], probabilities)[0] == pytest.approx(expected)


def test_own_estimators_score_as_in_a_script_and_a_failing_one_is_reported():
    runs = [simulate(k, effect=0.3) for k in range(3)]
    mine = make_pipeline(Covariances("oas"), TangentSpace(), LinearSVC(random_state=0))
    with pytest.warns(RuntimeWarning, match="broken was not scored"):
        found = mi.evaluate(
            runs, events=HANDS, methods={"mine": mine, "broken": LinearSVC()}
        )
    parts = [
        mne.Epochs(r.filter(1, None), None, HANDS, 0.5, 3.5, None, preload=True)
        for r in runs
    ]
    X, y = (
        np.vstack([p.get_data() for p in parts]),
        np.hstack([p.events[:, 2] for p in parts]),
    )
    expected = cross_val_score(
        mine, X, y, groups=np.arange(48) // 16, cv=LeaveOneGroupOut(), scoring="roc_auc"
    )
    np.testing.assert_allclose(found.scores["roc_auc"], expected)


def test_folds_share_the_covariances_and_answer_as_in_a_script(monkeypatch):
    counted = Mock(wraps=alignment.trial_covariances)
    monkeypatch.setattr(alignment, "trial_covariances", counted)
    runs = [simulate(k, 8) for k in range(3)]
    methods = {
        "all": "pretrained",
        "adapting": "adaptive",
        "two": mi.PretrainedClassifier(picks=["C3", "C4"]),
    }
    found = mi.evaluate(runs, events=HANDS, methods=methods).predictions
    sizes = [call.args[0].shape[:2] for call in counted.call_args_list]
    assert sum(n_trials for n_trials, n_channels in sizes if n_channels > 2) == 24
    parts = [mne.Epochs(r.filter(1, None), None, HANDS, 0.5, 3.5, None) for r in runs]
    X = np.vstack([part.get_data() for part in parts])
    y = np.hstack([part.events[:, 2] for part in parts]) - 1 > 0
    for name, picks in ("all", None), ("two", ["C3", "C4"]):
        model = mi.PretrainedClassifier(info=runs[0].info, picks=picks)
        expected = cross_val_predict(
            model, X, 1 * y, cv=KFold(3), method="predict_proba"
        )
        answers = found.loc[found["method"] == name, ["p_left", "p_right"]]
        np.testing.assert_allclose(answers, expected, atol=1e-4)


def test_the_summary_and_the_paired_statistics(study):
    means = study.scores.pivot_table("roc_auc", "subject", "method")
    pd.testing.assert_series_equal(
        study.summary()["roc_auc"].sort_index(), means.mean(), check_names=False
    )
    table = study.compare()
    tests = [
        stats.ttest_rel(means[a], means[b])
        for a, b in zip(table["method_a"], table["method_b"], strict=True)
    ]
    np.testing.assert_allclose(table["p"], [test.pvalue for test in tests])
    np.testing.assert_allclose(
        table["low"], [test.confidence_interval().low for test in tests]
    )
    assert table["p_corrected"].min() == pytest.approx(3 * table["p"].min())
    assert len(study.plot().axes[0].lines) == 4 + 2
    assert mne.grand_average(study.erds["right"]).get_data("C3", tmin=1).mean() < -30


def test_a_cohort_keeps_little_of_each_persons_eeg(study):
    assert len(pickle.dumps(study)) < 2 * simulate(0).get_data().nbytes * 2


def test_one_persons_failure_loses_nobody_else():
    people = cohort(2) | {"gone": ["gone.edf"]}
    with pytest.warns(
        RuntimeWarning, match=r"gone was left out: .*gone\.edf: no such file"
    ):
        found = mi.evaluate(people, events=HANDS, methods=["power"], n_jobs=2)
    assert ({*found.scores["subject"]}, [*found.failures]) == ({"P0", "P1"}, ["gone"])


@pytest.mark.slow
def test_unchanged_on_a_local_dask_cluster(study):
    distributed = pytest.importorskip("distributed", reason="needs the bench extra")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, **options
        ) as cluster,
        distributed.Client(cluster),
        parallel_config(backend="dask"),
    ):
        remote = mi.evaluate(
            cohort(4), events=HANDS, methods=["power", "dfa", "tangent"], n_jobs=-1
        )
        n_tasks = cluster.scheduler.n_tasks
        assert n_tasks >= 4
        measure = partial(
            mi.extract_features, cohort(4), ["erds", "codes"], events=HANDS
        )
        table = measure(n_jobs=-1)
        assert cluster.scheduler.n_tasks >= n_tasks + 4
    pd.testing.assert_frame_equal(table, measure())
    pd.testing.assert_frame_equal(remote.scores, study.scores)


@pytest.mark.filterwarnings("ignore:.*outside the data range")
def test_sessions_and_people_are_held_out_whole(tmp_path):
    for k in range(8):
        where = mne_bids.BIDSPath(
            f"0{k // 4}",
            "ab"[k // 2 % 2],
            "mi",
            run=k % 2,
            datatype="eeg",
            root=tmp_path,
        )
        raw = simulate(k, 8).resample(128) if k > 3 else simulate(k, 8)
        mne_bids.write_raw_bids(
            raw, where, format="EDF", allow_preload=True, verbose="error"
        )
    for hold_out, folds in (
        ("sessions", ["ses-a", "ses-b"] * 2),
        ("people", ["sub-00", "sub-00", "sub-01", "sub-01"]),
    ):
        found = mi.evaluate(
            tmp_path, events=HANDS, methods=["pretrained"], hold_out=hold_out
        )
        assert found.scores["fold"].tolist() == folds
        assert found.scores["session"].tolist() == ["ses-a", "ses-b"] * 2
        assert found.scores["roc_auc"].mean() > 0.8
        assert found.verdict.endswith("hold out runs.") == (hold_out == "people")


def test_the_people_with_an_effect_are_named():
    people = cohort(1) | {"none": [simulate(k, effect=0) for k in (8, 9)]}
    found = mi.evaluate(people, events=HANDS, methods=["power"])
    assert found.people["has_effect"].to_dict() == {"P0": True, "none": False}
    means = found.scores.groupby("subject")["roc_auc"].mean()
    np.testing.assert_allclose(found.people["roc_auc"], means[found.people.index])
    # Two folds of 8 + 8 trials: the AUC's variance under chance, doubled and halved.
    limit = 0.5 + stats.norm.ppf(0.95) * np.sqrt(17 / (12 * 64))
    motor = found.checks.query("method == 'motor rhythms'")
    np.testing.assert_allclose(motor["chance_limit"], limit, atol=0.03)


def test_one_recording_as_two_people_and_people_with_other_classes():
    with pytest.raises(ValueError, match="b repeats 16 trial"):
        mi.evaluate(
            {"a": simulate(0), "b": simulate(0)}, events=HANDS, hold_out="people"
        )
    people = cohort(3)
    for raw in people["P1"]:
        raw.annotations.rename({"right": "feet"})
    with pytest.warns(RuntimeWarning, match="P1 was left out: their classes are"):
        assert [*mi.evaluate(people, methods=["power"]).failures] == ["P1"]


def test_people_held_out_from_disk_score_as_in_a_script(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    people = {f"P{k}": simulate(k, effect=0.15) for k in range(3)}
    methods = {
        "ours": mi.MotorImageryClassifier(),
        "other": make_pipeline(Covariances("oas"), TangentSpace(), LinearSVC()),
    }
    found = mi.evaluate(people, events=HANDS, methods=methods, hold_out="people")
    assert not [*tmp_path.iterdir()]
    parts = [
        mne.Epochs(raw.filter(1, None), None, HANDS, 0.5, 3.5, None, picks="eeg")
        for raw in people.values()
    ]
    X = np.vstack([part.get_data() for part in parts])
    y = np.hstack([part.events[:, 2] for part in parts])
    options = {"groups": np.repeat(range(3), 16), "cv": LeaveOneGroupOut()}
    methods["ours"].set_params(sfreq=100)
    for name, model in methods.items():
        expected = cross_val_score(model, X, y, scoring="roc_auc", **options)
        scores = found.scores.loc[found.scores["method"] == name, "roc_auc"]
        np.testing.assert_allclose(scores, expected)


def test_no_method_or_check_loads_all_the_other_peoples_trials(monkeypatch):
    fit, given = mi.MotorImageryClassifier.fit, []

    def noting(self, X, y):
        given.append(isinstance(X, np.ndarray))
        return fit(self, X, y)

    monkeypatch.setattr(mi.MotorImageryClassifier, "fit", noting)
    people = {f"P{k}": [simulate(k, 8)] for k in range(2)}
    mi.evaluate(people, events=HANDS, methods=["classifier"], hold_out="people")
    # For each of two people, the classifier and the three checks.
    assert given == [False] * 8


def test_a_full_disk_is_named_and_leaves_nothing_behind(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(_pooling, "open", full, raising=False)
    with pytest.raises(OSError, match=r"No space left on device.*TMPDIR"):
        mi.evaluate(cohort(2), events=HANDS, methods=["power"], hold_out="people")
    assert not [*tmp_path.iterdir()]


def test_a_cluster_is_sent_the_trials_themselves(monkeypatch):
    class Cluster(ThreadingBackend):
        pass

    options = {"events": HANDS, "methods": ["power", "csp"], "hold_out": "people"}
    expected = mi.evaluate(cohort(2), **options).scores
    monkeypatch.delattr(_pooling, "StoredTrial")
    with parallel_config(backend=Cluster(), n_jobs=1):
        pd.testing.assert_frame_equal(
            mi.evaluate(cohort(2), **options).scores, expected
        )


def test_what_only_one_person_has_does_not_carry_across_people():
    people = cohort(2)
    for raw in people["P1"]:
        raw.annotations.rename({"left": "right", "right": "left"})
    found = mi.evaluate(people, events=HANDS, methods=["tangent"], hold_out="people")
    assert (found.scores["roc_auc"] < 0.3).all()


@pytest.mark.filterwarnings("ignore:.*swapped")
@pytest.mark.slow
def test_shuffled_labels_give_chance_and_the_verdict_says_no():
    runs, verdicts, aucs = [simulate(k) for k in range(3)], [], []
    for seed in range(20):
        for raw in runs:
            names = raw.annotations.description
            cues = np.isin(names, HANDS)
            names[cues] = np.random.default_rng([seed, raw.n_times]).permutation(
                names[cues]
            )
        found = mi.evaluate(runs, events=HANDS, methods=["power", "csp", "tangent"])
        verdicts.append(found.verdict.startswith("No") and not found.has_effect)
        aucs.append(found.scores["roc_auc"].mean())
    assert sum(verdicts) >= 18
    assert np.mean(aucs) == pytest.approx(0.5, abs=0.04)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*swapped")
def test_without_an_effect_the_verdict_says_yes_as_rarely_as_it_claims():
    def p_value(seed):
        runs = [simulate(2 * seed + k, effect=0) for k in range(1 + seed % 2)]
        found = mi.evaluate(runs, events=HANDS, methods=["power", "tangent"])
        assert found.verdict.startswith("Yes") == found.has_effect
        return found.people["p_value"].item()

    p_values = np.array([p_value(seed) for seed in range(120)])
    for claim in (0.01, 0.05):
        assert np.sum(p_values < claim) <= stats.binom.ppf(0.99, 120, claim)
    # Nor is it so strict that it could never say yes.
    assert np.mean(p_values < 0.2) > 0.08


def test_no_name_changes_a_number():
    runs, options = [simulate(k, effect=0.2) for k in range(4)], {"methods": ["power"]}
    first = mi.evaluate({"a": runs[:2], "b": runs[2:]}, events=HANDS, **options)
    second = mi.evaluate(
        {"Zoe": runs[:1:-1], "Al": runs[:2]},
        events={"left": "y", "right": "x"},
        **options,
    )
    assert first.people["p_value"].tolist() == second.people["p_value"].tolist()[::-1]
    pd.testing.assert_frame_equal(first.summary(), second.summary())


@pytest.mark.parametrize(
    ("channel", "hertz", "word"), [("Fp1", 2, "eyes"), ("T7", 38, "muscles")]
)
def test_the_verdict_names_an_effect_that_is_not_the_brain(channel, hertz, word):
    raw = simulate(0, 40, effect=0)
    for note in raw.annotations[raw.annotations.description == "left"]:
        own = slice(round(100 * note["onset"]), round(100 * note["onset"]) + 400)
        raw[channel, own] = raw[channel, own][0] + (1e-4 if hertz < 8 else 1e-5) * tone(
            hertz, 100, 4
        ) * np.hanning(400)
    found = mi.evaluate([raw], events=HANDS, methods=["classifier"])
    assert re.search(f"^Yes.*may not be the brain.*{word}", found.verdict)


@pytest.mark.usefixtures("real_data")
@pytest.mark.slow
def test_pooling_different_people_warns_and_physionet_leaves_the_population():
    def unnamed(subject, run):
        raw = read_run(subject, run)
        raw.info["subject_info"] = None
        return mne.io.RawArray(raw.get_data(), raw.info).set_annotations(
            raw.annotations
        )

    options = {"events": {"T1": "left", "T2": "right"}, "methods": ["unlabelled"]}
    with pytest.warns(RuntimeWarning, match="run 1 is of S001, and run 2 of S007"):
        mi.evaluate([read_run(1, 4), read_run(7, 4)], **options)
    with pytest.warns(RuntimeWarning, match="very different spectra"):
        mi.evaluate([unnamed(1, 4), unnamed(4, 4)], **options)
    found = mi.evaluate([read_run(7, 4), read_run(7, 8)], **options)
    assert any("Took S007 out of" in step for step in found.to_dict()["steps"])
    options["methods"] = ["pretrained"]
    named, renamed = (
        mi.evaluate([read(5, 4), read(5, 8)], **options).scores
        for read in (read_run, unnamed)
    )
    pd.testing.assert_frame_equal(renamed, named)


@pytest.mark.parametrize(
    ("names", "said", "unsaid"),
    [
        (CAP, "over the motor cortex alone", "too poorly"),
        (["Fp1", "T7", "P3", "Pz", "P4"], "no electrode is known", "cortex alone"),
        (["Fz", "T7", "C3", "Cz", "C4"], "show the eyes too poorly", "is known"),
        (["Fz", "Pz", "C3", "Cz", "C4"], "the eyes and muscles too", "is known"),
    ],
)
def test_the_verdict_claims_no_site_that_the_cap_lacks(names, said, unsaid):
    x, y = noise(60, 5, 400), np.arange(60) % 2
    x[y == 1, 2] += tone(11, 100, 4) * x.std()
    info = mne.create_info(names, 100, "eeg")
    order = np.random.default_rng(0).permutation(60)
    events = np.c_[np.arange(60) * 500, np.zeros(60, int), y[order] + 1]
    x = 1e-5 * x[order] / x.std()
    epochs = mne.EpochsArray(x, info, events, event_id={"left": 1, "right": 2})
    found = mi.evaluate([epochs], methods=["power"], detectors=True)
    assert said in found.verdict
    assert unsaid not in found.verdict
    assert "Ran no detector" in str(found.to_dict())
