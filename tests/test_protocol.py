"""Accuracy on real EEG, and the package inside Dask and MOABB."""

import warnings
from pathlib import Path

import accuracy
import mne
import numpy as np
import pandas as pd
import pytest
from recordings import task_trials
from sklearn.model_selection import LeaveOneGroupOut, cross_val_score

import mne_motorimagery as mi

FLOORS = {"band power": 0.80, "DFA": 0.68, "code images": 0.69}


@pytest.mark.usefixtures("real_data")
def test_imagery_against_rest_reaches_its_targets_and_shuffled_labels_do_not():
    rng, models, rows = np.random.default_rng(0), accuracy.pipelines(160), []
    for subject in range(1, 13):
        epochs, y, runs = task_trials(subject, "imagery v rest")
        for name in FLOORS:
            for labels, truth in (("true", y), ("shuffled", rng.permutation(y))):
                scores = cross_val_score(
                    models[name],
                    epochs.get_data(),
                    truth,
                    groups=runs,
                    cv=LeaveOneGroupOut(),
                    scoring="roc_auc",
                )
                rows.append((name, labels, scores.mean()))
    means = pd.DataFrame(rows).pivot_table(2, 0, 1)
    for name, floor in FLOORS.items():
        assert means.loc[name, "true"] >= floor
        assert means.loc[name, "shuffled"] == pytest.approx(0.5, abs=0.06)


@pytest.mark.usefixtures("real_data")
def test_the_classifier_beats_the_tangent_space():
    names = [accuracy.OURS, accuracy.PEER]
    table = accuracy.run([(s, "19 channels", names) for s in range(1, 13)], n_jobs=1)
    means = table.pivot_table("auc", "task", "pipeline").loc[list(accuracy.TASKS[:2])]
    gains = means[accuracy.OURS] - means[accuracy.PEER]
    assert gains.mean() >= 0.02
    assert gains.min() >= 0


@pytest.mark.usefixtures("real_data")
def test_the_benchmark_runs_unchanged_on_a_local_dask_cluster(monkeypatch):
    distributed = pytest.importorskip("distributed", reason="needs the bench extra")
    monkeypatch.setenv("PYTHONPATH", str(Path(accuracy.__file__).parent))
    jobs = [(subject, "19 channels", ["DFA"]) for subject in (5, 6)]
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
    ) as cluster:
        remote = accuracy.run(jobs, cluster.scheduler_address)
        assert cluster.scheduler.n_tasks >= 1
    pd.testing.assert_frame_equal(remote, accuracy.run(jobs, n_jobs=1))


@pytest.fixture
def _moabb(tmp_path, monkeypatch):
    # MOABB writes to MNE's settings and data folder.
    for variable in ("_MNE_FAKE_HOME_DIR", "MNE_DATA", "MOABB_RESULTS"):
        monkeypatch.setenv(variable, str(tmp_path))
    with warnings.catch_warnings(action="ignore"):
        pytest.importorskip("moabb", reason="needs the bench extra")


@pytest.mark.usefixtures("_moabb")
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("as_epochs", [True, False], ids=["epochs", "arrays"])
@pytest.mark.parametrize("kind", ["WithinSession", "CrossSubject"])
def test_the_pretrained_classifier_in_moabb(kind, as_epochs, tmp_path):
    from moabb import evaluations
    from moabb.datasets.fake import FakeDataset
    from moabb.paradigms import LeftRightImagery

    dataset = FakeDataset(["left_hand", "right_hand"], 1, 1, 2, n_events=20, seed=0)
    info = None if as_epochs else mne.create_info(["C3", "Cz", "C4"], 128, "eeg")
    results = getattr(evaluations, f"{kind}Evaluation")(
        paradigm=LeftRightImagery(),
        datasets=[dataset],
        return_epochs=as_epochs,
        overwrite=True,
        hdf5_path=str(tmp_path),
    ).process({"ours": accuracy.make_pipeline(mi.PretrainedClassifier(info=info))})
    assert len(results) == 2
    assert results["score"].between(0, 1).all()


@pytest.mark.usefixtures("_moabb")
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("as_epochs", [True, False], ids=["epochs", "arrays"])
def test_a_moabb_evaluation(as_epochs, tmp_path):
    from moabb.datasets.fake import FakeDataset
    from moabb.evaluations import CrossSessionEvaluation
    from moabb.paradigms import LeftRightImagery

    dataset = FakeDataset(
        ["left_hand", "right_hand"], n_subjects=1, n_runs=1, n_events=20, seed=0
    )
    rate = {} if as_epochs else {"sfreq": 128}
    kinds = mi.MorletBandPower, mi.WaveletSkeleton, mi.DFAExponent, mi.MultisetCodeImage
    models = {
        k.__name__: accuracy.linear(k(**rate)) for k in (*kinds, mi.ChannelSelector)
    }
    models["EMDTrend"] = accuracy.linear(mi.EMDTrend(mode=2), mi.DFAExponent(**rate))
    eog = mi.EOGGramSchmidt(veog=0, **rate)
    models["EOGGramSchmidt"] = accuracy.linear(eog, mi.DFAExponent(**rate))
    for kind in (mi.CodeImageClassifier, mi.MotorImageryClassifier):
        models[kind.__name__] = accuracy.make_pipeline(kind(**rate))
    results = CrossSessionEvaluation(
        paradigm=LeftRightImagery(),
        datasets=[dataset],
        return_epochs=as_epochs,
        overwrite=True,
        hdf5_path=str(tmp_path),
    ).process(models)
    assert results.groupby("pipeline").size().to_dict() == dict.fromkeys(models, 2)
    assert results["score"].between(0, 1).all()
