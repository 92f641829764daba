"""The receiver's status, sent on the wall clock so that silence always means a dead receiver or link."""

import itertools
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import msgspec
from gnuradio import gr

from avaloc.records import Status
from avaloc.troubles import Trouble, warning_keys

from . import messages
from .guard import Guarded, guarded
from .schedule import LagWatch, Schedule

_PERIOD_S = 0.5
# Beats without news, before the flowgraph has stalled. Seconds would count while the process stood still.
_STALL_BEATS = 4
_LIVE_STALL_BEATS = 30  # until then it is behind
_BEHIND = "the computer has too little time for the signal, so the pulses come late"
_MAX_WARNINGS = 32
_MAX_TEXT, _MAX_TOPIC = 2000, 200


class _Warning(NamedTuple):
    text: str
    topic: str
    kind: str
    code: dict[str, Any]


def _pop_warnings(fields: dict[str, Any], sender: str) -> list[_Warning]:
    """A warning with no code or kind of its own is known by its sender."""
    topics = fields.pop("topics", {})
    kinds = fields.pop("warning_kinds", {})
    codes = itertools.chain(fields.pop("warning_codes", []), itertools.repeat({"code": sender}))
    warnings = []
    for text, code in zip(fields.pop("warnings"), codes, strict=False):
        topic = topics.get(text, "")[:_MAX_TOPIC]
        kind = kinds.get(text, sender)[:_MAX_TOPIC]
        warnings.append(_Warning(text[:_MAX_TEXT], topic, kind, code))
    return warnings


class Heartbeat(gr.basic_block, Guarded):
    """Merges the other blocks' `health` messages, counts `pulses`, and sends the result on `status`."""

    def __init__(self) -> None:
        gr.basic_block.__init__(self, "Heartbeat", None, None)
        self.message_port_register_in(messages.HEALTH)
        self.message_port_register_in(messages.PULSES)
        self.message_port_register_out(messages.STATUS)
        self.set_msg_handler(messages.HEALTH, self._on_health)
        self.set_msg_handler(messages.PULSES, self._on_pulse)
        self.set_msg_handler(messages.SYSTEM, self._on_system)
        self.on_status: Callable[[Status], None] | None = None  # hears every second of signal, however fast
        self.ends_with_source = True  # a runner that stops the flowgraph itself turns this off
        self._fields: dict[str, Any] = {"receiver": "", "state": "starting"}
        self._warnings: dict[str, list[_Warning]] = {}  # by sender
        self._pulses = 0
        self._lag = LagWatch()
        self._quiet_beats = 0
        self._sent = self._told = ("starting", "")  # the state and message, on `status` and to `on_status`
        self._closed = self._delivered = False
        self._done: Any = None
        self._lock = threading.RLock()
        self._stopping = threading.Event()

    def start(self) -> bool:
        self._lag = LagWatch()
        self._quiet_beats = 0
        self._stopping.clear()
        threading.Thread(target=self._beat, name="heartbeat", daemon=True).start()
        return True

    def stop(self) -> bool:
        self._stopping.set()
        return True

    @property
    def source_ended(self) -> bool:
        return bool(self._fields["state"] == "finished")

    def _state(self) -> tuple[str, str]:
        """With its message."""
        state = self._fields["state"]
        if self.source_ended and self._pulses < self._fields.get("pulses", 0):
            return "ok", ""  # some are still waiting for their pose
        if state not in ("starting", "ok"):
            return state, self._fields.get("message", "")
        if problem := self._fields.get("problem"):
            return "no_samples", problem[:_MAX_TEXT]
        if state == "ok" and self._quiet_beats > (_LIVE_STALL_BEATS if self._lag.schedule else _STALL_BEATS):
            return "no_samples", "the flowgraph has stalled"
        return ("behind", _BEHIND) if self._lag.is_behind() else (state, "")

    def _all_warnings(self) -> list[_Warning]:
        warnings = [warning for some in self._warnings.values() for warning in some]
        if self._lag.has_just_skipped:  # which is why samples are missing
            warnings = [warning for warning in warnings if warning.code.get("code") != Trouble.MISSING]
            keys = msgspec.to_builtins(warning_keys([Trouble.SKIPPED(seconds=self._lag.skipped_s)]))
            warnings += _pop_warnings(keys, "source")
        return warnings[-_MAX_WARNINGS:]

    def status(self) -> Status:
        with self._lock:
            fields: dict[str, Any] = self._fields | {"pulses": self._pulses}
            fields["state"], fields["message"] = self._state()
            fields["lost_s"] = fields.get("lost_s", 0.0) + self._lag.skipped_s
            fields["lag_s"] = 0.0 if self.source_ended else round(self._lag.lag_s, 2)
            warnings = self._all_warnings()
        fields["warnings"] = [warning.text for warning in warnings]
        fields["warning_codes"] = [warning.code for warning in warnings]
        fields["topics"] = {warning.text: warning.topic for warning in warnings if warning.topic}
        fields["warning_kinds"] = {warning.text: warning.kind for warning in warnings if warning.kind}
        return msgspec.convert(fields, Status)

    def close(self, receiver: str, state: str, message: str = "") -> None:
        """Send a last status."""
        with self._lock:
            self._fields |= {"receiver": receiver, "state": state, "message": message[:_MAX_TEXT]}
            self._closed = True
            status = self._send()
            is_news = self._sent != self._told
        if self.on_status and is_news and state == "finished":  # the last pulse came after the last report
            self.on_status(status)

    def tell_change(self) -> None:
        """Send the status now, if its state is not the one last sent."""
        with self._lock:
            if self._state() != self._sent:
                self._send()

    def _send(self) -> Status:
        with self._lock:
            status = self.status()
            self._sent = status.state, status.message
            if status.receiver:
                self.message_port_pub(messages.STATUS, messages.to_pdu(status))
            return status

    @guarded(None)
    def _beat(self) -> None:
        final = False
        while not self._stopping.wait(_PERIOD_S):
            if final and self._done is not None:  # the last status has had a whole period to leave
                self._delivered = True
                self._post(messages.SYSTEM, self._done)
                return
            with self._lock:
                self._quiet_beats += 1
                final = self._send().state == "finished"
                if self._sent != self._told and not self._closed:
                    # `on_status` may block, so it is the handler's to call.
                    self._post(messages.HEALTH, messages.to_pdu({}))

    @guarded(None)
    def _on_health(self, message: Any) -> None:
        fields = msgspec.json.decode(messages.pdu_json(message))
        sender = fields.pop("from", "")
        with self._lock:
            if self._closed:
                return
            self._merge(fields, sender)
            self.tell_change()
            changed = self._sent != self._told
            self._told = self._sent
        if self.on_status and (changed or sender == "detector"):
            self.on_status(self.status())

    def _merge(self, fields: dict[str, Any], sender: str) -> None:
        if "warnings" in fields:
            self._warnings[sender] = _pop_warnings(fields, sender)
        if "schedule" in fields:
            self._lag.hear(msgspec.convert(fields.pop("schedule"), Schedule), fields.pop("skipped_s"))
        self._lag.idle_at = fields.pop("idle_at", self._lag.idle_at)
        self._fields |= fields
        # A source's buffer can take minutes to fill, so its reports do not show that a late detector lives.
        if sender in ("detector", "progress") or (sender == "source" and not self._lag.is_behind()):
            self._quiet_beats = 0

    @guarded(None)
    def _on_pulse(self, message: Any) -> None:
        self._pulses += 1
        if self.source_ended:
            self._send()

    def _on_system(self, message: Any) -> None:
        # The source finishes first. Going with it would take the ZMQ sink down before the last pulses.
        if self._delivered:
            self.system_handler(message)
        elif self.ends_with_source:
            self._done = message
