// The list of victims, under the map and behind the Guide's button.

import { $, setText, showRows } from "./dom.js";
import { act } from "./link.js";
import { say } from "./words.js";

let receiver = null;

function goTo(beacon) {
  $("#choice").close();
  act({ type: "choose", beacon, receiver });
}

export function showVictims({ victims, findings }, headline, carried) {
  receiver = carried;
  const row = ({ beacon, look, title, detail, marked }) => {
    const mark = { name: "mark", text: say(marked ? "unmark" : "mark") };
    mark.press = () => act({ type: "mark", beacon, marked: !marked, receiver });
    const go = { name: "go", text: say("go_to"), press: () => goTo(beacon) };
    const isLed = beacon === headline.beacon;
    const canGo = !isLed && !["marked", "earlier"].includes(look);
    return { look: isLed ? `${look} led` : look, title, detail, buttons: canGo ? [mark, go] : [mark] };
  };
  for (const list of [$("#victims"), $("#choices")]) showRows(list, victims.map(row));
  $("#nearest").hidden = !(findings.chosen[receiver] ?? findings.chosen[""]);
  $("#choose").hidden = !victims.length;
  setText($("#choose"), `☰ ${victims.length}`);
}

$("#choose").ariaLabel = say("victims");
$("#choose").onclick = () => $("#choice").showModal();
$("#nearest").onclick = () => goTo(null);
