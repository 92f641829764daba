"""What limits the search, beyond what the Guide says."""

import itertools
from typing import NamedTuple

from avaloc.records import SIMULATOR, Interference, Note, Status
from avaloc.troubles import Trouble

from ..search import SILENT_S
from ..service.link import LinkState
from . import plain
from .language import Phrasebook, note
from .screen import Screen, Situation, advice

GAP_SHOWN_S = 30.0
WARNING_KINDS = ("dead_channel", "crowded", "deaf", "source", "pose", "recorder", "sound", "detector")

_LONGEST_S = 1e11  # as in the records
_NO_POSE = {"missing": "alert_no_position", "stale": "alert_no_position", "no_imu": "alert_no_imu"}


class Alert(NamedTuple):
    plain: Note
    technical: str = ""  # in English; a terminal shows it in place of the plain words

    def told(self, words: Phrasebook | None) -> str:
        return words(self.plain) if words else sentence(self.technical) or Phrasebook()(self.plain)


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:] + ("" if text.endswith((".", "!", "?")) or not text else ".")


def staged(live: list[str], stored: str) -> Note | None:
    """From what the receivers play now, and what the search has been given."""
    if name := next(filter(None, live), ""):
        return note("staged_simulator") if name == SIMULATOR else note("staged_file", name=name)
    return note("staged_earlier") if stored else None


def of_guidance(now: Situation, screen: Screen) -> list[Alert]:
    """What guidance has to say and the screen does not."""
    if screen.kind in ("dead", "wait"):
        return []
    found, guidance = [], now.guidance
    if guidance:
        is_told = screen.code == "measure_on" or not now.pulsing
        untold = (line for line in advice(guidance, now) if line not in screen.lines and not is_told)
        found += [Alert(line, guidance.message) for line in untold]
        codes = dict(zip(guidance.warnings, guidance.warning_codes, strict=False))
        found += [
            Alert(note(f"advice_{codes[text]}") if text in codes else _as_sent(text), text)
            for text in guidance.warnings
        ]
    if screen.beacon is None:
        return found
    if led := now.findings.sought.get(screen.beacon):
        found += [Alert(line) for line in plain.may_be(led, now.findings) if line.code == "may_be_marked"]
    for name, fix in now.findings.sought.items():
        is_wanted = fix.status == "located" or name == now.findings.choice(now.receiver)
        if name != screen.beacon and is_wanted and not now.is_heard(name):
            found.append(Alert(note("victim_silent", name=name, silence=plain.silence(now.age(name)))))
        elif name != screen.beacon and now.is_heard(name) and not now.is_heard(screen.beacon):
            found.append(Alert(note("alert_also_heard", name=name)))
    return found


def of_receiver(now: Situation, link: LinkState, monotonic: float) -> list[Alert]:
    found = []
    if link.gap and monotonic - link.returned < GAP_SHOWN_S:
        code = "alert_restarted" if link.gap.restarted else "alert_back"
        found.append(Alert(note(code, seconds=link.gap.duration)))
    if link.doubled is not None and monotonic - link.doubled < SILENT_S:
        technical = f"Two receivers are named {now.receiver}: give each its own receiver.name."
        found.append(Alert(note("alert_doubled", name=now.receiver), technical))
    return found + (_of_status(link.status) if link.status and now.state == "ok" else [])


def _of_status(status: Status) -> list[Alert]:
    found = []
    if status.clipping:
        technical = "The input is clipping: lift the antenna or lower the gain."
        found.append(Alert(note("alert_clipping"), technical))
    if status.pose_state in _NO_POSE:
        found.append(Alert(note(_NO_POSE[status.pose_state])))
    found += [Alert(_of_interference(item), item.message) for item in status.interference if item.matters]
    codes = itertools.chain(status.warning_codes, itertools.repeat(Note("")))
    for text, code in zip(status.warnings, codes, strict=False):
        kind = status.warning_kinds.get(text)
        vague = note(f"alert_{kind}") if kind in WARNING_KINDS else _as_sent(text)
        found.append(Alert(_of_trouble(code) or vague, text))
    return found


def _of_interference(item: Interference) -> Note:
    percent = f"{100 * item.range_loss:.0f}"
    if item.kind == "out_of_band":
        return note("alert_off_band")
    if item.kind == "tone" and item.values.get("width_hz"):
        return note("alert_tone_hides", percent=f"{100 * item.values.get('near_loss', item.range_loss):.0f}")
    if item.kind in ("wandering", "overload"):
        return note(f"alert_{item.kind}", percent=percent)
    return note("alert_interference", percent=percent)


def _of_trouble(trouble: Note) -> Note | None:
    """Its own plain words, if it has any. The values come from the wire, and may be anything."""
    match trouble.code, trouble.values:
        case Trouble.DEAD_CHANNEL, {"channel": 1 | 2 | 3 as channel}:
            return note("alert_dead_rod", rod=note(f"subject_channel_{channel:.0f}"))
        case Trouble.SKIPPED, _:
            return note("alert_skipped")
        case Trouble.GONE_QUIET, _:
            return note("alert_gone_quiet")
        case Trouble.FIT_FAILED, {"seconds": int() | float() as seconds} if abs(seconds) < _LONGEST_S:
            return note("alert_fit_failed", seconds=float(seconds))
    return None


def _as_sent(text: str) -> Note:
    """From another release or another maker's receiver. It is better shown in English than not at all."""
    return note("as_sent", text=sentence(text))
