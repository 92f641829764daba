"""Gives each pulse the antenna's pose at its middle."""

from typing import Any

from gnuradio import gr

from avaloc.blocks.guard import Guarded, guarded
from avaloc.blocks.messages import HEALTH, POSE, PULSES


class PoseStamp(gr.basic_block, Guarded):
    def __init__(self) -> None:
        gr.basic_block.__init__(self, "Pose Stamp", None, None)
        for port in (PULSES, POSE, HEALTH):
            self.message_port_register_in(port)
        for port in (PULSES, HEALTH):
            self.message_port_register_out(port)
        self.set_msg_handler(PULSES, self._on_pulse)
        self.set_msg_handler(POSE, self._on_other)
        self.set_msg_handler(HEALTH, self._on_other)

    @guarded(None)
    def _on_pulse(self, message: Any) -> None:
        self.message_port_pub(PULSES, message)

    def _on_other(self, message: Any) -> None:
        pass

    def flush(self) -> None:
        pass
