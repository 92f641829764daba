// How the receiver is doing, for a unit that has no screen of its own.

import { $, make, setText, shape } from "./dom.js";
import { decimal, has, say, subject } from "./words.js";

const CARRIER_HZ = 457000;
const LEGAL_HZ = 80;
const PLOT = { width: 360, height: 110, minSpanDb: 40 };
const UNITS = { T: "T", V: "V", fs: "FS" };
const SIGNAL_DB = 30; // on the bar; the peaks of noise across the band reach about 25
const PLACES = {
  off: "off", missing: "lost", stale: "lost", rtk_fixed: "exact", track: "exact", manual: "exact",
  imu: "imu", no_imu: "no_imu",
};

export const placeWords = (status) => say(`place_${PLACES[status.pose_state] ?? "rough"}`);

const troubles = (status, wanted) => status.warning_codes.filter(({ code }) => code === wanted).map(({ values }) => values);

const isDead = (status, channel) =>
  status.level[channel] === 0 ||
  troubles(status, "dead_antenna").length > 0 ||
  troubles(status, "dead_channel").some((values) => values.channel === channel + 1);

// A bar for the level over the noise in 10 Hz, about a pulse's bandwidth.
function level(status, channel) {
  const [peak, noise] = [status.level[channel], status.noise?.[channel]];
  const value = noise > 0 && peak > 0 ? 20 * Math.log10(peak / noise) - 10 : 0;
  const dead = isDead(status, channel);
  const text = say(dead ? "health_dead" : value > SIGNAL_DB ? "health_signal" : "health_quiet");
  return [subject(`channel_${channel + 1}`), make("span", {}, text, make("meter", { max: 100, value: dead ? 0 : value })), dead];
}

const CAUSES = ["noise", "tone", "wandering", "spikes", "overload"];

// The worst loss of range, and under it what costs any.
function interference(status) {
  const percentOf = ({ range_loss: loss }) => Math.round(100 * loss);
  const percent = Math.max(0, ...status.interference.map(percentOf));
  const costly = status.interference.filter((item) => percentOf(item) > 0 && CAUSES.includes(item.kind));
  const causes = costly.map(({ kind, values }) => say(`health_${kind}`, values));
  const text = percent ? [say("health_range_lost", { percent }), ...causes].join("\n") : say("health_none");
  return [say("health_interference"), text, percent > 1];
}

function failedFits({ count, seconds }) {
  return [say("health_fit_failed"), say("health_seconds_lost", { count, seconds: decimal(Number(seconds), 1) }), true];
}

// Rows of [name, value, whether it is bad].
function signalFacts(status) {
  return [
    ...(status.level ?? []).map((_, channel) => level(status, channel)),
    [say("health_clipping"), say(status.clipping ? "health_yes" : "health_no"), status.clipping],
    interference(status),
    ...troubles(status, "fit_failed").map(failedFits),
    [say("health_position"), placeWords(status), ["missing", "stale", "no_imu"].includes(status.pose_state)],
  ];
}

function sensorFact({ kind, state }) {
  const code = state === "ok" ? "health_working" : `health_${state}`;
  return [subject(kind), has(code) ? say(code) : state, state !== "ok"];
}

function receiverFacts({ name, state, status, headline, pulse_age_s: age }) {
  return [
    [subject("receiver"), `${name}: ${state === "ok" ? say("health_working") : headline.title}`, state !== "ok"],
    ...(status && state === "ok" ? signalFacts(status) : []),
    ...(status && ["ok", "behind", "no_samples"].includes(state) ? status.sensors.map(sensorFact) : []),
    [say("health_last"), age === null ? say("health_none") : say("health_ago", { seconds: decimal(age, 0) })],
  ];
}

function si(value, unit) {
  const power = value > 0 ? Math.max(-6, Math.min(0, Math.floor(Math.log10(value) / 3))) : 0;
  return `${Number((value / 1000 ** power).toPrecision(2))} ${["", ..."mµnpfa"][-power]}${UNITS[unit] ?? unit}`;
}

function technical({ details, findings, malformed, journal }, receiver) {
  const status = receiver?.status;
  const noise = (channel) => (status.noise ? `, noise ${si(status.noise[channel], status.unit)}/√Hz` : "");
  const sensor = ({ kind, source, state, rate_hz: rate }) => `${kind}: ${state}${rate ? `, ${rate} Hz` : ""} (${source})`;
  const lines = status && [
    `Source: ${status.source}`,
    ...(status.level ?? []).map((peak, channel) => `Channel ${channel + 1}: ${si(peak, status.unit)}${noise(channel)}`),
    `Pose: ${status.pose_state}${status.pose?.sigma_horizontal ? `, σ ${status.pose.sigma_horizontal.toFixed(2)} m` : ""}`,
    ...status.sensors.map(sensor),
    `Lost: ${receiver.lost} pulses, ${status.lost_s.toFixed(1)} s of signal`,
    `Lag: ${status.lag_s.toFixed(1)} s`,
  ];
  const notes = findings.fixes.flatMap((fix) => [fix.reason, ...fix.warnings].filter(Boolean).map((text) => `${fix.beacon}: ${text}`));
  const tally = `Messages: ${findings.pulses} pulses, ${malformed} malformed`;
  return [...details, ...(lines ?? []), ...notes, tally, `Journal: ${journal ?? "none"}`].join("\n");
}

export function showHealth(state, receiver) {
  const clock = (unix) => new Date(unix * 1000).toLocaleTimeString([], { hourCycle: "h23" });
  const gap = ({ receiver, at, duration }) => `${clock(at)} ${receiver}: ${decimal(duration, 1)} s`;
  const { gaps } = state.findings;
  const facts = [
    ...(receiver ? receiverFacts(receiver) : [[subject("receiver"), state.headline.title, true]]),
    [say("health_gaps"), gaps.slice(-5).map(gap).join("\n") || say("health_none"), gaps.length > 0],
  ];
  const cells = ([name, value, bad]) => [make("dt", {}, name), make("dd", { className: bad ? "bad" : "" }, value)];
  $("#facts").replaceChildren(...facts.flatMap(cells));
  setText($("#technical"), $("details").open ? technical(state, receiver) : "");
  showSpectrum(receiver?.state === "ok" ? receiver.status?.spectrum : null);
}

function showSpectrum(spectrum) {
  const { width, height, minSpanDb } = PLOT;
  const frame = shape("rect", { class: "frame", x: 0.5, y: 0.5, width: width - 1, height });
  const label = (x, y, anchor, text) => shape("text", { x, y, "text-anchor": anchor }, text);
  if (!(spectrum?.db.length > 1 && spectrum.step_hz > 0)) {
    return $("#spectrum").replaceChildren(frame);
  }
  const { start_hz: start, step_hz: step, db } = spectrum;
  const end = start + step * (db.length - 1);
  // In steps of 10 dB, so that the trace does not jump with the noise.
  const floor = 10 * Math.floor([...db].sort((a, b) => a - b)[db.length >> 1] / 10) - 10;
  const span = Math.max(minSpanDb, 10 * Math.ceil((Math.max(...db) - floor) / 10) + 10);
  const x = (hz) => ((hz - start) / (end - start)) * width;
  const y = (value) => height * (1 - Math.max(value - floor, 0) / span);
  const offset = (hz) => `${hz < CARRIER_HZ ? "−" : "+"}${decimal(Math.abs(hz - CARRIER_HZ), 0)} Hz`;
  const [left, right] = [x(CARRIER_HZ - LEGAL_HZ), x(CARRIER_HZ + LEGAL_HZ)];
  $("#spectrum").replaceChildren(
    shape("rect", { class: "band", x: left, width: right - left, height }),
    shape("polyline", { points: db.map((value, bin) => `${x(start + bin * step)},${y(value)}`).join(" ") }),
    frame,
    label(5, 15, "start", say("health_band")),
    label(0, height + 16, "start", offset(start)),
    label(x(CARRIER_HZ), height + 16, "middle", "457 kHz"),
    label(width, height + 16, "end", offset(end)),
  );
}
