// The first screen: an arrow, a distance, "dig here". The localizer decides what it shows.

import { $, $$, setText, showTab } from "./dom.js";
import { act } from "./link.js";
import { say } from "./words.js";

const STEADY_MS = 700;
const SIGHT_PX_PER_M = 110; // the cross is the antenna, and the disc is the fix
const SIGNS = { dig: "dig", probe: "dig", dig_at: "dig_at", probe_at: "dig_at" };

let angle = 0;
let receiver = null;
let marking = { beacon: null, since: 0 };

function signOf({ kind, code, turn }) {
  if (code in SIGNS) return `.${SIGNS[code]}`;
  if (turn !== null) return "#arrow";
  return code === "fine" ? ".fine" : ["signal", "located"].includes(kind) ? ".listening" : `.${kind}`;
}

export function showGuide(headline, carried = null) {
  receiver = carried;
  const { kind, code, turn = null, distance = 0, beacon = null, figure = "", offers = [] } = headline;
  Object.assign($("#guide").dataset, { kind, code });
  setText($("#target"), beacon === null ? "" : say("victim", { name: beacon }));
  setText($("#title"), headline.title);
  setText($("#figure"), figure);
  setText($("#detail"), headline.detail);
  $("#figure").className = figure.length > 14 ? "longest" : figure.length > 6 ? "long" : "";
  $("#title").classList.toggle("long", headline.title.length > 12);

  const sign = signOf({ kind, code, turn });
  for (const group of $$("#sign g")) group.classList.toggle("shown", group.matches(sign));
  if (turn !== null) {
    angle += ((((turn - angle) % 360) + 540) % 360) - 180; // the short way round
    $("#arrow").style.transform = `rotate(${angle}deg)`;
    $("#spot").style.transform = `rotate(${angle}deg) translateY(${-Math.min(distance, 0.6) * SIGHT_PX_PER_M}px)`;
  }

  const markable = offers.includes("mark") ? beacon : null;
  if (markable !== marking.beacon) {
    marking = { beacon: markable, since: marking.beacon ? performance.now() : -Infinity };
  }
  $("#mark").hidden = markable === null;
  $("#tape").hidden = !offers.includes("tape");
  setText($("#mark"), say(offers.length > 1 ? "mark" : "mark_found"));
}

$("#tape").onclick = () => showTab("points");
$("#mark").onclick = () => {
  // A double tap must not mark the next victim as well.
  if (performance.now() - marking.since > STEADY_MS) act({ type: "mark", beacon: marking.beacon, receiver });
};
