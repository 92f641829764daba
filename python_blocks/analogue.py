"""A transceiver's analogue mode: the band itself, on a speaker."""

import time

import numpy as np
import pmt
from gnuradio import gr

from avaloc.arrays import Array, Floats
from avaloc.errors import InputError
from avaloc.settings.sound import SoundSettings

from . import schedule
from .dsp.audible import Audible
from .guard import Guarded, guarded
from .live import checked
from .messages import HEALTH, SCHEDULE, STREAM, stream_info, to_pdu
from .speaker import RATE, Speaker

_STARVED_S = 2.5  # without samples. The device is then left to the field unit's alarm


class AnalogueSound(gr.sync_block, Guarded):
    """Connect it to the bandpass. It never holds the stream up: what the speaker cannot take is dropped."""

    def __init__(self, device: str = "", volume: float = 0.7) -> None:
        gr.sync_block.__init__(self, "Analogue Sound", [np.complex64] * 3, None)
        self._wanted = {"device": device, "volume": volume}
        self._speaker: Speaker | None = None
        self.message_port_register_out(HEALTH)

    @guarded(True)
    def start(self) -> bool:
        self._audible: Audible | None = None
        self._schedule: schedule.Schedule | None = None
        self._fed, self._reported = -np.inf, ""
        settings = checked(self._wanted, SoundSettings, "Analogue Sound")
        self._speaker = Speaker(
            settings.device, settings.volume, self._take, lambda: time.monotonic() - self._fed < _STARVED_S
        )
        return True

    @guarded(True)
    def stop(self) -> bool:
        if self._speaker:
            self._speaker.close()
        return True

    @guarded()
    def work(self, input_items: list[Array], output_items: list[Array]) -> int:
        count = len(input_items[0])
        for tag in self.get_tags_in_window(0, 0, count):
            if pmt.eq(tag.key, STREAM):
                self._rate = stream_info(tag.value).rate
                self._audible = Audible(self._rate, RATE)
            elif pmt.eq(tag.key, SCHEDULE) and self._audible:
                ahead_s = (tag.offset - self.nitems_read(0)) / self._rate
                self._schedule = schedule.follow(self._schedule, tag.value, ahead_s)
        if self._audible is None:
            raise InputError(
                "Analogue Sound needs the stream of avaloc's Bandpass, whose tag states the rate"
            )
        old = 0  # samples, in which a searcher would take a pulse for one from here
        if self._schedule:
            old = max(0, round((self._schedule.lag_s - schedule.BEHIND_S) * self._rate))
            self._schedule.advance(count / self._rate)
        if old < count:
            self._audible.add(np.array(input_items)[:, old:])
            self._fed = time.monotonic()
        if self._speaker and (problem := self._speaker.problem) != self._reported:
            self._reported = problem
            self.message_port_pub(HEALTH, to_pdu({"from": "sound", "warnings": [problem] if problem else []}))
        return count

    def _take(self, count: int) -> Floats:
        return self._audible.take(count) if self._audible else np.zeros((2, count))
