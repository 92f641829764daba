// Ties the panels to the localizer's state.

import "./awake.js";
import { showChecks } from "./checks.js";
import { $, $$, make, setText, showList, showTab } from "./dom.js";
import { showGuide } from "./guide.js";
import { placeWords, showHealth } from "./health.js";
import { act, follow } from "./link.js";
import { focusMap } from "./map.js";
import { showPoints } from "./points.js";
import { play } from "./sound.js";
import { showVictims } from "./victims.js";
import { say, unit } from "./words.js";

// A phone stays with its receiver: falling back to another would point its bearer along someone else's arrow.
let carried = sessionStorage.getItem("receiver");

// The two screens that the localizer cannot give.
function dead(code, advice, figure = "") {
  return { kind: "dead", code, title: say(`title_${code}`), figure, detail: `${say("carry_on")}\n${advice}`, sound: unit.alarm };
}

function headlineOf(state, receiver, lost) {
  if (lost) return dead("no_link", say(lost.locked ? "open_link" : "check_wifi"), `${lost.seconds.toFixed(0)} s`);
  if (receiver || !state.receivers.length) return (receiver ?? state).headline;
  return dead("absent", say("choose_other", { name: carried }));
}

function chooseReceiver(state) {
  const names = state.receivers.map(({ name }) => name);
  if (carried === null && names.length) sessionStorage.setItem("receiver", (carried = names[0]));
  const choices = carried === null || names.includes(carried) ? names : [carried, ...names];
  showList($("#receiver"), choices, () => make("option"), (option, name) => setText(option, (option.value = name)));
  if ($("#receiver").value !== carried) $("#receiver").value = carried;
  $("#receiver").hidden = choices.length < 2;
  return state.receivers.find(({ name }) => name === carried);
}

function showNotices(state, receiver) {
  const others = state.receivers.filter((other) => other !== receiver && other.headline.kind === "dead");
  const alerts = [...state.alerts, ...(receiver?.alerts ?? []), ...others.map((r) => `${r.name}: ${r.headline.title}`)];
  showList($("#alerts"), alerts, () => make("p", { className: "alert" }), setText);
  $("#resumed").hidden = !state.findings.resumed;
  setText($("#resumed-text"), say("resumed", { count: state.victims.length }));
  $("#staged").hidden = !state.staged;
  setText($("#staged"), state.staged);
  for (const dialog of $$("dialog")) dialog.dataset.staged = state.staged; // a dialog dims the banner
}

function render(state, lost) {
  if (!state && !lost) return;
  const receiver = state && chooseReceiver(state);
  const headline = headlineOf(state, receiver, lost);
  const working = !["dead", "wait"].includes(headline.kind);
  document.body.classList.toggle("dead", headline.kind === "dead");
  document.body.classList.toggle("unlinked", Boolean(lost));
  setText($("#status"), working ? say("receiving") : headline.title);
  showGuide(headline, carried);
  play(headline.sound);
  if (lost) return setText($("#brief"), "");
  const { victims } = state;
  const marked = say("marked_of", { marked: victims.filter((victim) => victim.marked).length, total: victims.length });
  setText($("#brief"), victims.length ? marked : working && receiver.status ? placeWords(receiver.status) : "");
  showNotices(state, receiver);
  showVictims(state, headline, carried);
  focusMap(state.findings, headline, receiver?.name);
  showPoints(state, carried);
  showChecks(state, receiver);
  showHealth(state, receiver);
}

for (const button of $$("nav button")) button.onclick = () => showTab(button.dataset.tab);
for (const button of $$(".new-search")) button.onclick = () => $("#confirm").showModal();
$("#confirm form").onsubmit = (event) => event.submitter.value === "yes" && act({ type: "new_search" });
$("#keep").onclick = () => act({ type: "keep" });
$("#receiver").onchange = () => sessionStorage.setItem("receiver", (carried = $("#receiver").value));

showTab("guide");
follow(render);
if (unit.practice) import("./practice.js");
