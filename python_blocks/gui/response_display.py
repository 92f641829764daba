"""The bandpass's frequency response."""

import numpy as np
from PyQt5 import QtWidgets

from avaloc.standard import CARRIER_HZ

from ..dsp.frontend.downconverter import response
from ..live import LiveSetting
from . import display

_OFFSETS_HZ = np.linspace(-1600, 1600, 801)  # a little past the widest filter's stopband
_FLOOR_DB = -130.0


class ResponseDisplay(display.Display):
    """A widget with no ports: the response is computed from the same taps as the filter."""

    bandwidth_hz = LiveSetting()
    transition_hz = LiveSetting()

    def __init__(self, bandwidth_hz: float = 250.0, transition_hz: float = 500.0) -> None:
        self.wanted = {"bandwidth_hz": bandwidth_hz, "transition_hz": transition_hz}

    def build(self) -> QtWidgets.QWidget:
        self.plot = display.make_plot("", "Frequency (kHz)", "Gain (dB)")
        self.plot.setRange(
            xRange=(CARRIER_HZ + _OFFSETS_HZ[[0, -1]]) / 1e3, yRange=(_FLOOR_DB, 10), padding=0
        )
        self.plot.getAxis("left").setTickSpacing(20, 20)
        self.plot.getAxis("bottom").setTickSpacing(0.5, 0.1)
        display.mark_legal_band(self.plot)
        self.curve = self.plot.plot(pen=display.pg.mkPen(display.INK, width=1.5), antialias=True)
        return display.plot_widget(self.plot)

    def draw(self) -> None:
        gain = response(_OFFSETS_HZ, self.bandwidth_hz, self.transition_hz)
        self.curve.setData((CARRIER_HZ + _OFFSETS_HZ) / 1e3, 20 * np.log10(np.maximum(gain, 1e-10)))
        self.plot.setTitle(
            f"<b>Bandpass</b>{display.GAP}flat to ±{self.bandwidth_hz:g} Hz, "
            f"stopped from ±{self.bandwidth_hz + self.transition_hz:g} Hz{display.BAND_KEY}"
        )
