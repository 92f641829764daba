"""The receiver's health in one line, so that a frozen display is never taken for a quiet band."""

import time

import msgspec
from gnuradio import gr
from PyQt5 import QtCore, QtWidgets

from avaloc.records import Interference

from .. import messages
from ..guard import guarded
from . import display

_SILENCE_S = 2.0
_STATES = {
    "ok": "Receiving from",
    "behind": "Falling behind",
    "no_samples": "No samples from",
    "finished": "End of",
}


class _Report(msgspec.Struct):
    """What we show of a Status, or of a source's health message."""

    state: str = "ok"
    source: str = "the source"
    message: str = ""
    problem: str = ""
    clipping: bool = False
    lost_s: float = 0.0
    warnings: list[str] = []
    interference: list[Interference] = []


class StatusDisplay(display.Display, gr.basic_block):
    """Shows the last message on its `status` port."""

    def __init__(self) -> None:
        gr.basic_block.__init__(self, "Status Display", in_sig=None, out_sig=None)
        self._report: _Report | None = None
        self._heard = 0.0
        self.message_port_register_in(messages.STATUS)
        self.set_msg_handler(messages.STATUS, self._take)

    @guarded(None)
    def _take(self, message: object) -> None:
        self._heard = time.monotonic()
        self._report, self.stale = msgspec.json.decode(messages.pdu_json(message), type=_Report), True

    def build(self) -> QtWidgets.QWidget:
        self.label = QtWidgets.QLabel("Starting", textFormat=QtCore.Qt.PlainText, wordWrap=True)
        return self.label

    def draw(self) -> None:
        if (report := self._report) is None or report.state == "starting":
            return
        self.stale = True  # silence must show too
        silent = time.monotonic() - self._heard > _SILENCE_S
        state = "no_samples" if report.state == "ok" and (silent or report.problem) else report.state
        troubles = [report.message, report.problem, "clipping" * report.clipping, *report.warnings]
        troubles += [item.message for item in report.interference if item.matters]
        troubles += [f"{report.lost_s:.2f} s of signal lost"] if report.lost_s else []
        headline = f"{_STATES.get(state, f'{state.capitalize()}:')} {report.source}"
        self.label.setText("  ·  ".join(filter(None, [headline, *troubles])))
        self.label.setStyleSheet(display.ALERT_STYLE if state != "ok" or any(troubles) else "")
