"""What the page shows of a visit, as plain data."""

from typing import Any

from ..dsp.mu_peak import MU
from ..io._paths import shown
from ..viz._mu_peak import MuPeak
from ._control import expectation
from ._plan import REST
from ._protocol import RECORDING_STEPS, Visit
from ._review import Tally


def state_of(visit: Visit) -> dict[str, Any]:
    """Describe the present step. The page only draws this."""
    reasons = [*visit.obstacles.values()] if visit.step in RECORDING_STEPS else []
    state: dict[str, Any] = {
        "step": visit.step,
        "folder": shown(visit.folder.path.resolve().name),
        "visit": visit.folder.visit,
        "simulated": visit.folder.is_simulated,
        "replay": visit.is_replay,
        "run": visit.n_runs_begun,
        "runs": len(visit.plans),
        "paused": " and ".join(reasons) or None,
        "waits_for_person": "person" in visit.obstacles,
        "headset": visit.obstacles.get("headset"),
        "note": visit.note,
    }
    if visit.step == "signal":
        state |= _signal(visit)
    elif visit.step == "rest" and visit.run:
        state["seconds_left"] = round(REST - visit.run.n_samples / visit.headset.sfreq)
    elif visit.step == "instruction":
        peak, bads = visit.learner.peak, visit.learner.bads
        state |= {"peak": peak and _spectrum(peak), "left_out": bads}
    elif visit.step == "run":
        state |= _trial(visit)
    elif visit.step == "break":
        tally, remarks = visit.tally, visit.remarks + visit.signal.advice()
        state |= tally._asdict() | {"luck_limit": tally.luck_limit}
        state |= {"verdict": tally.verdict, "remarks": remarks}
        state["has_control"] = visit.can_train and not visit.is_replay
    elif visit.control:
        state |= visit.control.state()
    return state


def final_words(visit: Visit) -> list[str]:
    """Say what the visit leaves behind."""
    folder = visit.folder
    if not folder.has_begun:
        return ["Nothing was recorded."]
    trials = folder.trials().dropna(subset="predicted")
    today = trials[trials["visit"] == folder.visit]
    tally = Tally(int((today["predicted"] == today["cue"]).sum()), len(today))
    score = f"This visit: {tally.correct} of {tally.answered} correct. {tally.verdict}"
    lines = ["Simulated. " * folder.is_simulated + score] if tally.answered else []
    lines += [visit.note] if visit.note.startswith("No decoder") else []
    if visit.decoder:
        lines += [expectation(visit.decoder), f"Decoder: {shown(folder.decoder)}"]
    return lines + [f"Report: {shown(folder.report)}"] * folder.report.exists()


def _signal(visit: Visit) -> dict[str, Any]:
    headset, signal = visit.headset, visit.signal
    states = signal.states or ["waiting"] * len(headset.names)
    rows = zip(headset.names, states, headset.places, strict=True)
    problem = visit.cap_problem()
    return {
        "electrodes": [{"name": n, "state": s, "place": p} for n, s, p in rows],
        "advice": signal.advice(),
        "problem": problem,
        "is_ready": bool(signal.states) and not problem,
    }


def _spectrum(peak: MuPeak) -> dict[str, Any]:
    """Return the best channel's spectrum, in dB above its background."""
    spectra, best = peak._spectra, int(peak.heights.argmax())
    above = spectra["decibels"][best] - spectra["backgrounds"][best]
    return {
        "advice": peak.advice,
        "channel": peak.heights.index[best],
        "band": MU,
        "freqs": spectra["freqs"].round(2).tolist(),
        "decibels": above.round(1).tolist(),
    }


def _trial(visit: Visit) -> dict[str, Any]:
    trials = visit.run.trials if visit.run else []
    state = {"trial": len(trials), "trials": len(visit.plan.cues), "phase": "pause"}
    if hand := visit.hand_to_show:
        number = f"{visit.n_runs_begun}/{len(trials) + 1}"
        return state | {"phase": "cue", "cue": hand, "cue_number": number}
    if trial := visit.trial:
        probability = round(trial.probability, 3)
        return state | {"phase": "cue", "cue": trial.hand, "probability": probability}
    return state | {"phase": "cross"} if visit.is_cross_due else state
