"""Every pipeline on identical folds of the standard protocol's three tasks.

python benchmarks/accuracy.py [--subjects 1 2 3] [--scheduler tcp://HOST:8786]

People run in parallel through joblib; with --scheduler, on that Dask cluster, whose
workers need the package and this folder on their path.
"""

import argparse
import warnings
from contextlib import ExitStack

import mne
import numpy as np
import pandas as pd
from joblib import Parallel, delayed, parallel_config
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from recordings import CAP, CAPS, GROUPS, task_trials
from scipy import stats
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import LeaveOneGroupOut, cross_val_score
from sklearn.pipeline import Pipeline, make_pipeline, make_union
from sklearn.preprocessing import FunctionTransformer, StandardScaler

import mne_motorimagery as mi

TASKS = ("left v right", "imagery v rest", "executed v imagined")
# The test data hold the executed runs of these people only.
WITH_EXECUTED = range(1, 5)
OURS, PEER = "MotorImageryClassifier", "tangent space"
PEERS = (PEER, "CSP + LDA")


def linear(*steps: object) -> Pipeline:
    """Put a scaler and a logistic regression after some steps."""
    return make_pipeline(*steps, StandardScaler(), LogisticRegression(C=0.1))


def quarter_means(courses: np.ndarray) -> np.ndarray:
    """Average time courses over each quarter of the trial."""
    return np.hstack([part.mean(-1) for part in np.array_split(courses, 4, axis=-1)])


def pipelines(sfreq: float) -> dict[str, object]:
    """Return the pipelines by name."""
    power, dfa = mi.MorletBandPower(sfreq=sfreq), mi.DFAExponent(sfreq=sfreq)
    images = mi.MultisetCodeImage(sfreq=sfreq)
    alpha = mi.MorletBandPower(bands={"alpha": (8, 12)}, average=False, sfreq=sfreq)
    trend = mi.EMDTrend(mode=2, output="trend")
    families = ("covariance", "power", "dfa")
    return {
        "band power": linear(power),
        "skeleton": linear(mi.WaveletSkeleton(sfreq=sfreq)),
        "EMD trend": linear(alpha, trend, FunctionTransformer(quarter_means)),
        "DFA": linear(dfa),
        "code images": linear(images),
        "CodeImageClassifier": mi.CodeImageClassifier(sfreq=sfreq),
        "band power + DFA + code images": linear(make_union(power, dfa, images)),
        "CSP + LDA": make_pipeline(mne.decoding.CSP(6), LinearDiscriminantAnalysis()),
        PEER: make_pipeline(Covariances("oas"), TangentSpace(), LogisticRegression()),
        OURS: mi.MotorImageryClassifier(sfreq=sfreq),
        **{
            f"{OURS} without {left_out}": mi.MotorImageryClassifier(
                features=[f for f in families if f != left_out], sfreq=sfreq
            )
            for left_out in families
        },
    }


def score_person(subject: int, cap: str, names: list[str] | None = None) -> list[dict]:
    """Leave one run out, for each task and pipeline."""
    channels = CAPS.get(cap, "eeg")
    rows = []
    for task in TASKS[: 2 + (subject in WITH_EXECUTED and channels == CAP)]:
        broad, y, folds = task_trials(subject, task, channels=channels)
        narrow = task_trials(subject, task, channels=channels, band=(8, 32))[0]
        for name, model in pipelines(broad.info["sfreq"]).items():
            if names is None or name in names:
                X = (narrow if name in PEERS else broad).get_data()
                with mne.use_log_level("error"), warnings.catch_warnings():
                    # With a single mode, the residue is that same trend.
                    warnings.filterwarnings("ignore", ".*fewer than 2 modes")
                    scores = cross_val_score(
                        model, X, y, groups=folds, cv=LeaveOneGroupOut(),
                        scoring="roc_auc", error_score="raise",
                    )  # fmt: skip
                row = {"cap": cap, "task": task, "pipeline": name, "subject": subject}
                rows.append(row | {"auc": scores.mean()})
    return rows


def run(
    jobs: list[tuple], scheduler: str | None = None, n_jobs: int = -1
) -> pd.DataFrame:
    """Call `score_person` with each set of arguments, here or on a Dask cluster."""
    with ExitStack() as stack:
        if scheduler:
            from dask.distributed import Client

            stack.enter_context(Client(scheduler))
            stack.enter_context(parallel_config(backend="dask"))
        parts = Parallel(n_jobs)(delayed(score_person)(*job) for job in jobs)
    return pd.DataFrame([row for part in parts for row in part])


def paired(differences: pd.Series) -> str:
    """Describe per-person differences by their mean and its 95% t interval."""
    if len(differences) < 2:
        return f"{differences.mean():+.3f}"
    half = stats.t.ppf(0.975, len(differences) - 1) * differences.sem()
    mean = differences.mean()
    return f"{mean:+.3f} [{mean - half:+.3f}, {mean + half:+.3f}]"


def report(table: pd.DataFrame) -> None:
    """Print the scores by person, the paired gains, and what each family adds."""
    for (cap, task), part in table.groupby(["cap", "task"], sort=False):
        auc = part.pivot_table("auc", "pipeline", "subject", sort=False)
        gains = (auc - auc.loc[PEER]).apply(paired, axis=1)
        print(f"\n{task}, {cap}: ROC-AUC, chance 0.5")
        shown = auc.round(2).assign(mean=auc.mean(axis=1).round(3), v_tangent=gains)
        print(shown.to_string())
    for cap, part in table[table["task"].isin(TASKS[:2])].groupby("cap", sort=False):
        auc = part.pivot_table("auc", "subject", "pipeline")
        print(f"\n{OURS}, mean of the first two tasks, {cap}")
        for group, people in GROUPS.items():
            own = auc[auc.index.isin(people)]
            print(f"  v {PEER}, {group}: {paired(own[OURS] - own[PEER])}")
        for name in auc.filter(like="without"):
            print(f"  {name.split()[-1]} adds {paired(auc[OURS] - auc[name])}")


def main() -> None:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--subjects", type=int, nargs="+", default=range(1, 13))
    parser.add_argument("--scheduler", help="address of a Dask scheduler")
    parser.add_argument("--n-jobs", type=int, default=-1)
    args = parser.parse_args()
    jobs = [(subject, "19 channels") for subject in args.subjects]
    for cap in ("without Fp1, Fp2, F7, F8", "64 channels"):
        jobs += [(subject, cap, [PEER, OURS]) for subject in args.subjects]
    report(run(jobs, args.scheduler, args.n_jobs))


if __name__ == "__main__":
    main()
