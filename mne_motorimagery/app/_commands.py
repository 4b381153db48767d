"""The commands. Each calls the package's public names, and prints what they give."""

# Annotations stay unevaluated, so that a bad argument is refused before slow imports.
from __future__ import annotations

import atexit
import gc
import json
import textwrap
import threading
import warnings
from argparse import Namespace
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache, partial
from importlib import import_module
from pathlib import Path
from typing import Any

import mne

import mne_motorimagery as mi

from . import _console as console
from ._console import one_line, tell

_READING = "channels", "sfreq", "unit", "stream_name"
_TASK_SECONDS = 4.0


def analyze(args: Namespace) -> None:
    """Score the methods on the user's files."""
    _import_for_study()
    _study(args, args.files, **_given(args, "events", "hold_out", "n_jobs", *_READING))


def features(args: Namespace) -> None:
    """Measure features in the user's files, and write the table."""
    options = _given(args, "events", "tmin", "tmax", "level", "mirror", "eog", "n_jobs")
    steps = [*dict.fromkeys(args.methods or ("erds", "power", "dfa"))]
    table = mi.extract_features(args.files, steps, **options, **_given(args, *_READING))
    n_subjects, n_failed = table["subject"].nunique(), len(table.attrs["failures"])
    if args.wide:
        table = _one_row_a_subject(table)
    _write_table(table, args.out, args.overwrite)
    left_out = f", without the {n_failed} who failed" if n_failed else ""
    print(
        one_line(f"{len(table)} rows of {n_subjects} subject(s){left_out}: {args.out}")
    )


def _one_row_a_subject(table: Any) -> Any:
    keys = ["session", "condition", "channel", "feature"]
    titles = table[keys[0]].str.cat(table[keys[1:]], sep="_")
    values = table.assign(title=titles).pivot(
        index="subject", columns="title", values="value"
    )
    facts = table.drop(columns=[*keys, "value", "n_trials"]).drop_duplicates("subject")
    return facts.join(values[titles.unique()], on="subject")


def demo(args: Namespace) -> None:
    """Score the methods on a simulated recording."""
    _import_for_study()
    _study(args, [mi.simulate_recording(random_state=0)], events=["left", "right"])


def train(args: Namespace) -> None:
    """Fit a CommandDecoder, print its held-out scores, and save it."""
    settings = mi.CommandDecoder(
        false_alarm_rate=args.false_alarms,
        task_duration=args.task_duration,
        broadband=not args.mu_beta_only,
    )
    options = _given(args, "events", *_READING)
    files = [
        path
        for given in args.files
        for path in (_runs_in(given) if _is_from_practice(given) else [given])
    ]
    decoder = mi.train_decoder(files, settings, **options)
    scores = decoder.held_out_
    print(
        f"Held-out scores of {scores.n_tasks} tasks, on {len(decoder.ch_names_)} "
        f"channels, at a threshold of {decoder.threshold_:.2f}:\n"
    )
    console.print_commands(scores)
    decoder.save(args.out, overwrite=args.overwrite)
    print(one_line(f"Model: {args.out}"))


def detect(args: Namespace) -> None:
    """Write each recording's episodes as MNE annotations; score them, given events."""
    model = _make_detector(args, causal=False)
    if not hasattr(model, "stream"):
        _classify(args, model)
        return
    raws = [_open_for(model, args, partial(_read_raw, path)) for path in args.files]
    detected = [model.detect(raw) for raw in raws]
    is_commands = args.method == "commands"
    if args.events:
        seconds = getattr(model, "task_duration", _TASK_SECONDS)
        score = mi.score_commands if is_commands else mi.score_detections
        show = console.print_commands if is_commands else console.print_detections
        with warnings.catch_warnings():
            # The user did not give it; it is there for cues that have no duration.
            warnings.filterwarnings("ignore", "task_duration plays no part")
            scores = score(detected, raws, labels=args.events, task_duration=seconds)
        print(f"Scores of {scores.n_tasks} tasks:\n")
        show(scores)
    for raw, episodes, out in zip(raws, detected, args.outputs, strict=True):
        if out.suffix == ".txt" and episodes.orig_time is not None:
            # MNE drops a whole-second date from text, so count from the first sample.
            onsets = episodes.onset - raw.first_time
            episodes = mne.Annotations(onsets, episodes.duration, episodes.description)
        _write(episodes, out, args.overwrite)
        share = episodes.duration.sum() * raw.info["sfreq"] / raw.n_times
        summary = f"{len(episodes)} episodes"
        if is_commands and len(episodes):
            counts = [f"{name}: {count}" for name, count in episodes.count().items()]
            summary += f" ({', '.join(counts)})"
        print(one_line(f"{summary}, {share:.0%} of the time: {out}"))


def stream(args: Namespace) -> None:
    """Print the episodes of a live or replayed signal as they begin and end."""
    detector = _make_detector(args, causal=True)
    outlet = mi.EpisodeOutlet(detector, **_given(args, "markers", "probabilities"))
    with _open_for(detector, args, _open_stream) as source:
        sfreq, n_samples, n_episodes = source.info["sfreq"], 0, 0
        decoding = detector.stream(source.info)
        tell(
            f"Decoding at {sfreq:g} Hz with {type(detector).__name__}; "
            f"warm-up {decoding.warmup:.1f} s, delay {decoding.delay:.1f} s. "
            "Ctrl-C stops."
        )
        # Ctrl-C takes effect between chunks, so that no episode is half announced.
        stop = threading.Event()
        try:
            with console.on_interrupt(stop.set), warnings.catch_warnings():
                warnings.simplefilter("always", RuntimeWarning)
                for chunk in source:
                    if stop.is_set():
                        break
                    for record in outlet.push(decoding.push(chunk), sfreq, chunk.time):
                        console.print_record(record)
                        n_episodes += record["event"] == "start"
                    n_samples += chunk.data.shape[1]
        finally:
            for record in outlet.close():
                console.print_record(record)
            tell(
                f"Stopped after {n_samples / sfreq:.1f} s: "
                f"{n_episodes} episodes, {decoding.n_dropouts} dropouts."
            )


def practice(args: Namespace) -> None:
    """Lead through one visit, and print the commands of its free control."""
    source: Any
    with ExitStack() as stack:
        if args.simulate is not None:
            source = mi.SimulatedSource(args.simulate, random_state=args.seed)
        elif args.replay:
            paths = [path for given in args.replay for path in _runs_in(given)]
            source = [mi.ReplaySource(_read_raw(path, args)) for path in paths]
        else:
            source = stack.enter_context(_open_amplifier(args, args.lsl or None))
        visit = mi.Practice(
            source,
            open_browser=not args.no_browser,
            callback=console.print_record,
            **_given(args, "out", "runs", "trials", "events", "seed"),
            **_given(args, "headless", "realtime", "port", "markers"),
            **(_given(args, "classes") if args.classes else {}),
        )
        with console.on_interrupt(visit.stop):
            visit.run()


def _given(args: Namespace, *names: str) -> dict[str, Any]:
    """Return the flags that are passed on as keyword arguments of the same name."""
    return {name: getattr(args, name) for name in names}


@cache
def _import_for_study() -> None:
    """Import the libraries, and keep the garbage collector from searching them.

    They last as long as the process, yet it would go through their objects again and
    again. Its last search, at exit, would free nothing that the exit does not.
    """
    atexit.register(gc.freeze)
    gc.disable()
    try:
        import_module("matplotlib").use("agg")
        import_module("matplotlib.pyplot")
        import_module("..study._evaluate", __package__)
    finally:
        gc.freeze()
        # With so few objects left, it would begin a full search far more often.
        gc.set_threshold(*gc.get_threshold()[:2], 100)
        gc.enable()


def _study(args: Namespace, recordings: Any, **options: Any) -> None:
    """Evaluate the recordings, write the files that were asked for, and print."""
    options |= _given(args, "tmin", "tmax", "methods", "eog")
    study = mi.evaluate(recordings, detectors=True, **options)
    tell("Drawing the report")
    report, write = study.report(), partial(mi.atomic_write, overwrite=args.overwrite)
    with write(args.out) as draft:
        report.save(draft, open_browser=False)
    if args.json:
        with write(args.json) as draft:
            text = json.dumps(study.to_dict(), indent=2, allow_nan=False)
            draft.write_text(text + "\n", encoding="utf-8")
    if args.csv:
        _write_table(study.scores, args.csv, args.overwrite)
    for part in study.outline():
        if isinstance(part, str):
            print(textwrap.fill(one_line(part), 88), end="\n\n")
        else:
            console.print_table(part)
    print(one_line(f"Report: {args.out}"))


def _write_table(table: Any, out: Path, overwrite: bool) -> None:
    texts = table.select_dtypes(exclude="number").map(_as_text)
    table = table.assign(**dict(texts.items())).rename(columns=_as_text)
    with mi.atomic_write(out, overwrite=overwrite) as draft:
        table.to_csv(draft, index=False, encoding="utf-8")


def _as_text(cell: object) -> object:
    """Keep a spreadsheet from running a name as a formula."""
    is_formula = isinstance(cell, str) and cell.lstrip().startswith((*"=+-@",))
    return f"'{cell}" if is_formula else cell


def _make_detector(args: Namespace, causal: bool) -> Any:
    """Return the detector that the options ask for, fitted if there is a rest file."""
    if args.false_alarms is not None and not args.rest:
        tell(
            "warning: --false-alarms does nothing without --rest. Use --threshold, or "
            "give --false-alarms to train."
        )
    if args.method == "emd":
        tell("warning: on public data the published EMD rule is at chance.")
        return mi.EMDImageryDetector(causal=causal)
    kind = mi.CommandDecoder if args.method == "commands" else mi.ImageryDetector
    detector = mi.read_decoder(args.model) if args.model else kind()
    if not hasattr(detector, "stream"):
        if args.events:
            return detector
        raise ValueError(
            f"{args.model} classifies cued trials, and cannot find commands. Give a "
            "model from train, or the decoder.npz of practice. To score this one, "
            "give detect the --events."
        )
    if args.classes:
        detector.set_params(classes=(*args.classes,))
    if args.threshold is not None:
        detector.set_params(threshold=args.threshold)
    if args.rest:
        rate = 1.0 if args.false_alarms is None else args.false_alarms
        detector.set_params(false_alarm_rate=rate)
        detector.fit(_read_raw(args.rest, args), [])
        tell(f"Threshold from {args.rest}: {detector.threshold_:.2f}")
    return detector


def _classify(args: Namespace, model: Any) -> None:
    """Score a classifier of cued trials, and write its answers as annotations."""
    if args.threshold is not None:
        raise ValueError("A classifier of trials has no threshold. Drop --threshold.")
    scores = mi.score_trials(model, args.files, **_given(args, "events", *_READING))
    print(f"Scores of {scores.n_trials} trials:\n")
    console.print_trials(scores)
    for answers, out in zip(scores.answers, args.outputs, strict=True):
        _write(answers, out, args.overwrite)
        print(one_line(f"{len(answers)} answers: {out}"))


def _write(annotations: mne.Annotations, out: Path, overwrite: bool) -> None:
    """Write annotations, if MNE reads their names back whole from that format."""
    with mi.atomic_write(out, overwrite=overwrite) as draft:
        try:
            annotations.save(draft)
            back = mne.read_annotations(draft).description if len(annotations) else []
        except (ValueError, UnicodeError, IndexError):
            back = []
        if [*back] != [*annotations.description]:
            raise ValueError(
                f"{out} cannot hold the names {sorted(annotations.count())}. Give "
                "--out a name that ends in .csv."
            )


def _open_for(model: Any, args: Namespace, opener: Callable[[Namespace], Any]) -> Any:
    """Open a source, with the --channels of the model's training if those apply."""
    if args.channels is None and (channels := getattr(model, "channels_", None)):
        with suppress(ValueError):
            source = opener(Namespace(**vars(args) | {"channels": channels}))
            tell("Named the channels as they were named for training.")
            return source
    return opener(args)


def _is_from_practice(path: Path) -> bool:
    folders = path, *path.resolve().parents
    return any((folder / "practice.json").is_file() for folder in folders)


def _runs_in(path: Path) -> list[Path]:
    """Return a file, or the runs in a practice folder in their order."""
    return (sorted(path.rglob("[!.]*_eeg.vhdr")) if path.is_dir() else []) or [path]


def _read_raw(path: Path, args: Namespace) -> mne.io.BaseRaw:
    data = mi.read_recording(path, **_given(args, "events", *_READING))
    if not isinstance(data, mne.io.BaseRaw):
        raise ValueError(
            f"{path} holds epochs, and {args.command} needs a continuous "
            "recording. Give the file that they were cut from."
        )
    return data


def _open_stream(args: Namespace) -> Any:
    if args.replay:
        return mi.ReplaySource(_read_raw(args.replay, args), realtime=args.realtime)
    return _open_amplifier(args, args.name)


def _open_amplifier(args: Namespace, lsl_name: str | None) -> Any:
    """Connect to the board if there is one, and else to an LSL stream."""
    timeout = 5.0 if args.timeout is None else args.timeout
    options = {"channels": args.channels, "timeout": timeout}
    if args.board is None:
        return mi.LSLSource(lsl_name, unit=args.unit, sfreq=args.sfreq, **options)
    options |= {"serial_port": args.serial_port, **(args.board_option or {})}
    return mi.BrainFlowSource(args.board, **options)
