"""Scenes with real LSL, which test_lsl.py plays inside a network namespace.

An LSL outlet listens on every interface, so this refuses to run anywhere else.
"""

import json
import signal
import socket
import subprocess
import sys
import time

import numpy as np

import mne_motorimagery as mi


def start(*arguments):
    command = [sys.executable, "-m", "mne_motorimagery", "stream", *arguments]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    # A shell that runs tests in the background makes its children ignore Ctrl-C.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    return subprocess.Popen(command, **pipes)


def finish(process, **more):
    try:
        out, err = process.communicate(timeout=60)
    finally:
        process.kill()
    lines = [json.loads(line) for line in out.splitlines()]
    return {"status": process.returncode, "lines": lines, "err": err, **more}


def player():
    """Decode a real player until an episode's marker arrives, then press Ctrl-C."""
    from mne_lsl.lsl import StreamInlet, resolve_streams
    from mne_lsl.player import PlayerLSL

    raw = mi.simulate_recording(random_state=0, n_trials=8, effect=0.9)
    options = "--markers", "episodes", "--threshold", "-5", "--timeout", "30"
    process = start("cap", *options)
    # Listen before the player starts, so that the first marker cannot be missed.
    inlet = StreamInlet(resolve_streams(40, name="episodes")[0])
    inlet.open_stream(10)
    with PlayerLSL(raw, chunk_size=25, name="cap", annotations=False):
        markers = [inlet.pull_sample(timeout=30)[0]]
        process.send_signal(signal.SIGINT)
        markers.append(inlet.pull_sample(timeout=10)[0])
        return finish(process, markers=markers)


def faulty_source():
    """Send old samples with a hole in them, then fall silent."""
    from mne_lsl.lsl import StreamInfo, StreamOutlet, local_clock

    raw = mi.simulate_recording(random_state=0, n_trials=3, effect=0.9).pick("eeg")
    description = StreamInfo("cap", "eeg", 19, 250.0, "float64", "cap")
    description.set_channel_names([f"EEG {name}-Ref" for name in raw.ch_names])
    outlet = StreamOutlet(description)
    process = start("cap", "--timeout", "3")
    assert outlet.wait_for_consumers(40)
    time.sleep(1)
    kept = np.r_[0:2500, 3000:6000]
    outlet.push_chunk(raw.get_data().T[kept].copy(), local_clock() - 30 + kept / 250)
    return finish(process)


def no_source():
    return finish(start("absent", "--timeout", "1"))


if __name__ == "__main__":
    if [name for _, name in socket.if_nameindex()] != ["lo"]:
        raise SystemExit("Run this only where loopback is the one interface.")
    print(json.dumps(globals()[sys.argv[1]]()))
