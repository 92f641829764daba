// The workflow without GNSS: type a point's coordinates, measure, correct.

import { $, count, fixed, make, setText, showRows } from "./dom.js";
import { act } from "./link.js";

const FIELDS = { x: "x east, m", y: "y north, m", z: "z up, m", heading: "Heading, °" };
const LIMITS = { x: 1e8, y: 1e8, z: 1e8, heading: 360 };
const VERDICTS = { accepted: "accepted", withdrawn: "withdrawn", set_aside: "set aside" };

let editing = null; // the point whose coordinates are in the form
let receiver;

for (const [name, label] of Object.entries(FIELDS)) {
  const input = make("input", { id: name, inputMode: "decimal", placeholder: "xy".includes(name) ? "" : "0" });
  // A phone's number pad has no minus.
  const flip = () => (input.value = /^[-−]/.test(input.value) ? input.value.slice(1) : `-${input.value}`);
  const ariaLabel = `Change the sign of ${name}`;
  const sign = make("button", { type: "button", onclick: flip, tabIndex: -1, ariaLabel }, "±");
  const entry = make("div", { className: "entry" }, sign, input);
  $("#fields").append(make("div", {}, make("label", { htmlFor: name }, label), entry));
}

function readPose() {
  const pose = {};
  for (const name in FIELDS) {
    const input = $(`#${name}`);
    const text = (input.value.trim() || input.placeholder).replace(",", ".").replace("−", "-");
    pose[name] = /^[-+]?(\d+\.?\d*|\.\d+)$/.test(text) ? Number(text) : NaN;
    input.setAttribute("aria-invalid", !(Math.abs(pose[name]) <= LIMITS[name]));
  }
  const wrong = $("#fields [aria-invalid=true]");
  if (wrong) tell(`${wrong.id} needs a number, such as 2.5`, true);
  return wrong ? null : pose;
}

function fill(values) {
  for (const [name, value] of Object.entries(values)) {
    if (!(name in FIELDS)) continue;
    $(`#${name}`).value = value;
    $(`#${name}`).removeAttribute("aria-invalid");
  }
}

function tell(text, bad = false) {
  Object.assign($("#point-note"), { textContent: text, className: bad ? "bad" : "" });
}

function edit(point) {
  editing = point;
  fill(point ? point.pose : { x: "", y: "" });
  tell(point ? `Correcting ${point.name}` : "");
  $("#remove").hidden = $("#cancel").hidden = !point;
  $("#points").scrollTo(0, 0);
}

async function measure(pose) {
  tell("Hold the antenna still.");
  const findings = (await act({ type: "measure", pose, receiver }))?.findings;
  if (!findings) return tell("Not measured.", true);
  fill({ x: "", y: "" }); // or the next point could go in with this one's place
  const { name, state, reason } = findings.points.at(-1);
  const located = findings.fixes.some((fix) => fix.status === "located" && !fix.marked);
  const outcome = reason ? `: ${reason}.` : located ? ". Located: see the guide." : ".";
  tell(`${name} ${VERDICTS[state]}${outcome}`, state !== "accepted");
}

$("#point-form").onsubmit = async (event) => {
  event.preventDefault();
  const pose = readPose();
  if (pose && !editing) await measure(pose);
  else if (pose && (await act({ type: "move", name: editing.name, pose: { ...editing.pose, ...pose } }))) edit(null);
};
$("#remove").onclick = async () => (await act({ type: "remove", name: editing.name })) && edit(null);
$("#cancel").onclick = () => edit(null);

export function showPoints({ findings: { points, suggestion }, measuring }, receiverName) {
  receiver = receiverName;
  const button = $("#measure");
  button.disabled = Boolean(measuring);
  button.classList.toggle("busy", Boolean(measuring));
  button.style.setProperty("--done", `${100 * (measuring?.done ?? 0)}%`);
  setText(button, measuring ? `Listening: ${count(measuring.pulses, "pulse")}` : editing ? "Save" : "Measure");

  $("#suggestion").hidden = !suggestion || !points.length || Boolean(editing);
  if (suggestion) {
    const [x, y] = suggestion.map((value) => fixed(value, 1));
    setText($("#suggestion"), `Next: x ${x}, y ${y}`);
    $("#suggestion").onclick = () => fill({ x, y });
  }

  const place = ({ x, y, z, heading }) => `x ${x}, y ${y}, z ${z} m${heading ? `, ${heading}°` : ""}`;
  const row = (point) => ({
    look: point.state,
    title: `${point.name}: ${VERDICTS[point.state]}`,
    detail: `${place(point.pose)}\n${point.reason || count(point.pulses, "pulse")}`,
    button: "Edit",
    press: () => edit(point),
  });
  showRows($("#point-list"), points.map(row).reverse());
}
