"""Who watches a visit and presses its buttons: a person at the page, or nobody."""

import logging
import time
from typing import Any

from ._feeds import Feed
from ._protocol import RECORDING_STEPS, Visit
from ._state import final_words, state_of

logger = logging.getLogger("mne_motorimagery")

_PAGE_PROBLEMS = {"closed": "the page was closed", "hidden": "the page was hidden"}
# A page that takes this many seconds to show a cue has frozen.
_TIME_TO_SHOW = 1.0


class Headless:
    """Goes on at once wherever a person would have to, and logs what they would see."""

    def __init__(self, visit: Visit) -> None:
        self._visit, self._said, self._step = visit, "", ""

    def attend(self) -> None:
        """Answer the visit's present step."""
        visit = self._visit
        if visit.note != self._said and (said := visit.note):
            logger.info(said)
        self._said = visit.note
        if visit.step != self._step and visit.step in RECORDING_STEPS:
            run = f"run {visit.n_runs_begun}"
            logger.info(f"Recording {run if visit.step == 'run' else 'the rest'}")
        self._step = visit.step
        if visit.step == "signal" and visit.signal.states:
            for line in visit.signal.advice():
                logger.info(line)
            if problem := visit.cap_problem():
                raise ValueError(problem)
        elif visit.step == "instruction" and visit.learner.peak:
            logger.info(visit.learner.peak.advice)
        elif visit.step == "break":
            correct, answered = visit.tally
            score = f"Run {visit.n_runs_begun}: {correct} of {answered} correct."
            score = "Simulated. " * visit.folder.is_simulated + score
            logger.info(" ".join([score, visit.tally.verdict, *visit.remarks]))
        visit.cue_shown(0.0)
        visit.proceed()

    def close(self, error: str | None) -> None:
        """Say how the visit ended."""
        for line in () if error else final_words(self._visit):
            logger.info(line)


class PageView:
    """Passes the visit's states to the page, and the page's messages to the visit."""

    def __init__(self, visit: Visit, feed: Feed, server: Any) -> None:
        self._visit, self._feed, self._server = visit, feed, server
        self._due_since: float | None = None
        visit.pause("page", _PAGE_PROBLEMS["closed"])

    def attend(self) -> None:
        """Act on what the page has sent, and show it the state."""
        visit = self._visit
        for message in self._server.messages():
            self._act(message)
        if visit.step == "done":
            # `close` shows that step, once the report is written.
            return
        if visit.hand_to_show is None:
            self._due_since = None
        elif self._due_since is None:
            self._due_since = time.monotonic()
        elif time.monotonic() - self._due_since > _TIME_TO_SHOW:
            visit.pause("person", "the page did not show the cue in time")
        if visit.run and visit.trial:
            visit.run.update_feedback()
        traces = visit.signal.traces() if visit.step == "signal" else None
        self._server.publish(state_of(visit), traces)

    def close(self, error: str | None) -> None:
        """Show how the visit ended."""
        words = final_words(self._visit)
        ending = {"step": "done", "error": error, "words": words, "paused": None}
        self._server.publish(state_of(self._visit) | ending, None)
        Headless(self._visit).close(error)

    def _act(self, message: dict[str, Any]) -> None:
        visit, kind = self._visit, message["type"]
        if kind in _PAGE_PROBLEMS:
            visit.pause("page", _PAGE_PROBLEMS[kind])
        elif kind == "visible":
            visit.resume("page")
        elif kind == "shown":
            if message.get("cue") == state_of(visit).get("cue_number"):
                visit.cue_shown(self._feed.seconds_ahead(message["moment"]))
        elif kind == "names":
            if isinstance(names := message.get("names"), list):
                visit.rename([str(name)[:40] for name in names])
        elif message.get("step") != visit.step:
            # A second press of a button must not skip the next step.
            return
        elif kind == "next":
            visit.resume("person")
            visit.proceed()
        elif kind == "pause" and visit.is_recording:
            visit.pause("person", "you pressed Esc")
        elif kind == "skip":
            visit.skip_runs()
