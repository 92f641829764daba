"""What the detector sees and decides: three envelopes above the matched filter's output, on one time axis."""

import collections

import msgspec
import numpy as np
from gnuradio import gr
from PyQt5 import QtCore, QtWidgets

from avaloc.arrays import Array
from avaloc.records import Pulse

from .. import messages
from ..dsp.frontend.downconverter import BASEBAND_RATE
from ..guard import guarded
from ..live import LiveSetting
from . import display
from .display import pg

_POINTS = 1000
_SAMPLES_PER_POINT = 10  # 5 ms, so the window spans 5 s
_MAX_PULSES = 200


class PulseDisplay(display.Display, gr.sync_block):
    """Inputs 0 to 2 are the bandpass's outputs, and input 3 is the detector's."""

    threshold_db = LiveSetting()

    def __init__(self, threshold_db: float = 14.7) -> None:
        gr.sync_block.__init__(self, "Pulse Display", in_sig=[np.complex64] * 3 + [np.float32], out_sig=None)
        self.wanted = {"threshold_db": threshold_db}
        self._rate, self._unit, self._channels = BASEBAND_RATE, "fs", 3
        self._newest = (0, np.full((4, _POINTS), np.nan))  # samples taken, and the points that they end with
        self._pulses: collections.deque[Pulse] = collections.deque(maxlen=_MAX_PULSES)
        self.set_output_multiple(_SAMPLES_PER_POINT)
        self.message_port_register_in(messages.PULSES)
        self.set_msg_handler(messages.PULSES, self._take_pulse)

    @guarded()
    def work(self, input_items: list[Array], output_items: list[Array]) -> int:
        count = len(input_items[0])
        if info := display.stream_info(self, count):
            self._rate, self._unit, self._channels = info.rate, info.unit, info.channels
        power = (np.abs(np.array(input_items[:3], complex)) ** 2).reshape(3, -1, _SAMPLES_PER_POINT).mean(2)
        envelopes = 10 * np.log10(np.where(power > 0, power, np.nan)) + display.DB_SCALES[self._unit][1]
        match = input_items[3].reshape(-1, _SAMPLES_PER_POINT).max(axis=1)
        taken, points = self._newest
        self._newest = (taken + count, np.hstack([points, [*envelopes, match]])[:, -_POINTS:])
        self.stale = True
        return count

    @guarded(None)
    def _take_pulse(self, message: object) -> None:
        self._pulses.append(msgspec.json.decode(messages.pdu_json(message), type=Pulse))
        self.stale = True

    def build(self) -> QtWidgets.QWidget:
        self._upper = display.make_plot(" ", None, " ")
        self._upper.getAxis("bottom").setStyle(showValues=False)
        self._spans = pg.BarGraphItem(x0=[0], width=[0], y0=-500, height=1000)
        self._spans.setOpts(brush="#00000016", pen=pg.mkPen(None))
        self._upper.addItem(self._spans, ignoreBounds=True)
        self.envelopes = [self._upper.plot(pen=pen, connect="finite") for pen in display.CHANNEL_COLOURS]

        title = f'<b>Matched filter</b>{display.GAP}<span style="color: {display.ALERT}">- -</span> threshold'
        self._lower = display.make_plot(
            f"{title}{display.GAP}● pulse{display.GAP}✕ flagged", "Time (s)", "E/N0 (dB)"
        )
        self._lower.setXLink(self._upper)
        self.match = self._lower.plot(pen=display.INK, connect="finite")
        self.threshold = self._lower.addLine(y=0, pen=pg.mkPen(display.ALERT, style=QtCore.Qt.DashLine))
        self.marks = pg.ScatterPlotItem(size=9, pen=None, brush=display.INK)
        self._lower.addItem(self.marks)

        self._scales = display.Scale(), display.Scale()
        return display.plot_widget(self._upper, self._lower)

    def draw(self) -> None:
        taken, points = self._newest
        t = (taken - _SAMPLES_PER_POINT * (np.arange(_POINTS)[::-1] + 0.5)) / self._rate
        pulses = [pulse for pulse in self._pulses.copy() if pulse.t + pulse.duration > t[0]]
        start_s = max(t[0], 0.0)
        self._upper.setXRange(start_s, start_s + t[-1] - t[0], padding=0)
        self._upper.setTitle(f"<b>Envelopes</b>{display.channel_key(self._channels)}")
        display.relabel(self._upper, "left", f"Amplitude ({display.DB_SCALES[self._unit][0]})")
        for curve, values in zip([*self.envelopes, self.match], points, strict=True):
            display.set_curve(curve, t, values)
        if (levels := points[:3][np.isfinite(points[:3])]).size:
            self._upper.setYRange(*self._scales[0].fit(np.quantile(levels, 0.01), levels.max()), padding=0)

        ends, strengths = [pulse.t + pulse.duration for pulse in pulses], [pulse.snr_db for pulse in pulses]
        self._spans.setOpts(x0=[p.t for p in pulses] or [0], width=[p.duration for p in pulses] or [0])
        self.marks.setData(ends, strengths, symbol=["x" if pulse.flags else "o" for pulse in pulses] or "o")
        self.threshold.setValue(self.threshold_db)
        top = np.fmax.reduce([*points[3], *strengths, self.threshold_db])
        self._lower.setYRange(*self._scales[1].fit(0, top + 3), padding=0)
