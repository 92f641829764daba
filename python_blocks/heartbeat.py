"""The receiver's status, sent on the wall clock so that silence always means a dead receiver or link."""

import itertools
import threading
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import msgspec
from gnuradio import gr

from avaloc.records import Status

from . import messages
from .guard import Guarded, guarded

_PERIOD_S = 0.5
_STALL_S = 2.0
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
        self._heard = time.monotonic()
        self._closed = self._delivered = False
        self._done: Any = None
        self._lock = threading.RLock()
        self._stopping = threading.Event()

    def start(self) -> bool:
        self._heard = time.monotonic()
        self._stopping.clear()
        threading.Thread(target=self._beat, name="heartbeat", daemon=True).start()
        return True

    def stop(self) -> bool:
        self._stopping.set()
        return True

    @property
    def source_ended(self) -> bool:
        return bool(self._fields["state"] == "finished")

    def status(self) -> Status:
        with self._lock:
            fields: dict[str, Any] = self._fields | {"pulses": self._pulses}
            warnings = [warning for some in self._warnings.values() for warning in some][-_MAX_WARNINGS:]
            if self.source_ended and self._pulses < self._fields.get("pulses", 0):
                fields["state"] = "ok"  # some are still waiting for their pose
            elif fields["state"] in ("starting", "ok"):
                stalled = time.monotonic() - self._heard > _STALL_S and fields["state"] == "ok"
                if problem := fields.get("problem") or ("the flowgraph has stalled" if stalled else ""):
                    fields |= {"state": "no_samples", "message": problem[:_MAX_TEXT]}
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
            self._send()

    def _send(self) -> Status:
        with self._lock:
            status = self.status()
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
            final = self._send().state == "finished"

    @guarded(None)
    def _on_health(self, message: Any) -> None:
        fields = msgspec.json.decode(messages.pdu_json(message))
        sender = fields.pop("from", "")
        with self._lock:
            if self._closed:
                return
            before = (self._fields["state"], self._fields.get("problem", ""))
            if "warnings" in fields:
                self._warnings[sender] = _pop_warnings(fields, sender)
            self._fields |= fields
            if sender in ("source", "detector"):
                self._heard = time.monotonic()
            if changed := before != (self._fields["state"], self._fields.get("problem", "")):
                self._send()
        if self.on_status and (changed or sender == "detector"):
            self.on_status(self.status())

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
