// A trial: the cross, the cue, and two hands that close as far as the decoder is sure.

import { byId, say, shape } from "./dom.js";

// The back of a left hand: each finger's root, and its tip when open.
const FINGERS = [
  [[-16, -8], [-24, -38]],
  [[-5.5, -10], [-8, -50]],
  [[5.5, -10], [6, -54]],
  [[16, -8], [20, -48]],
];

const between = (from, to, share) => from.map((value, k) => value + share * (to[k] - value));

function drawHand(id, closure) {
  const fingers = FINGERS.map(([root, tip]) => `M${root}L${between(tip, [root[0], root[1] - 6], closure)}`);
  const thumb = `M14 22L${between([29, 12], [22, 10], closure)}L${between([37, -4], [4, 2], closure)}`;
  const hand = byId(id);
  hand.replaceChildren(
    shape("rect", { class: "palm", x: -20.5, y: -12, width: 41, height: 44, rx: 12 }),
    shape("rect", { class: "palm", x: -12, y: 24, width: 24, height: 22, rx: 3 }),
    shape("path", { class: "finger", d: fingers.join("") }),
    shape("path", { class: "crease", d: `M${thumb.split("L").slice(1).join("L")}`, opacity: closure }),
    shape("path", { class: "finger", d: thumb }),
  );
  hand.style.setProperty("--skin", `color-mix(in srgb, var(--accent) ${100 * Math.sqrt(closure)}%, var(--line))`);
  hand.dataset.closure = closure;
}

export function drawTrial({ phase, cue, probability = 0.5, note, run, runs, trial, trials }) {
  byId("cross").style.visibility = phase === "cross" ? "visible" : "hidden";
  byId("cue").style.visibility = phase === "cue" ? "visible" : "hidden";
  byId("arrow").setAttribute("transform", cue === "left" ? "scale(-1 1)" : "");
  say("cue-word", cue ?? "");
  drawHand("left-hand", Math.max(0, 1 - 2 * probability));
  drawHand("right-hand", Math.max(0, 2 * probability - 1));
  say("note", note || (trial || phase !== "pause" ? "" : "Get ready."));
  // The count changes only between trials, so that it draws no glance from a cue.
  if (phase === "pause" || !byId("count").textContent) {
    say("count", `Run ${run} of ${runs} · ${trial} of ${trials} trials done · Esc pauses`);
  }
}
