"""The decimating bandpass as a block."""

import pmt

from avaloc.arrays import Array
from avaloc.hardware.stream import Span, StreamInfo
from avaloc.settings.signal import FilterSettings
from avaloc.standard import CARRIER_HZ

from . import messages
from .dsp.frontend.downconverter import Downconverter
from .dsp.frontend.passband import Passband
from .guard import guarded
from .live import LiveSetting, checked
from .stream_input import Stated
from .tagged_block import TaggedBlock

_USUAL_RATE = 1e6  # a scope's


class Bandpass(TaggedBlock):
    """One to three channels in, 457 kHz ± `bandwidth_hz` out as complex baseband of about 2 kS/s.

    `rate` and `centre_hz` describe the input, unless its tags do.
    """

    bandwidth_hz = LiveSetting()
    transition_hz = LiveSetting()

    def __init__(
        self,
        item: str = "complex",
        bandwidth_hz: float = 250.0,
        transition_hz: float = 500.0,
        rate: float = 0.0,
        centre_hz: float = CARRIER_HZ,
    ) -> None:
        stated = Stated("Bandpass", rate, _USUAL_RATE, centre_hz if item == "complex" else None)
        super().__init__(stated, messages.item_type(item), messages.item_type("complex"), outputs=3)
        self.wanted = {"bandwidth_hz": bandwidth_hz, "transition_hz": transition_hz}

    def begin(self, info: StreamInfo) -> None:
        self._applied = self.wanted
        settings = checked(self._applied, FilterSettings, "Bandpass")
        self._downconverter = Downconverter(info, Passband(settings.bandwidth_hz, settings.transition_hz))
        self.announce(self._downconverter.info)

    def limit(self, room: int) -> int:
        downconverter = self._downconverter
        to_frame_end = -downconverter.consumed % downconverter.frame
        if self.wanted != self._applied and to_frame_end:
            return to_frame_end  # the filter can only change between frames
        return to_frame_end + max(
            room * downconverter.decimation // downconverter.interpolation, downconverter.frame
        )

    def take(self, inputs: list[Array], clipped: list[Span], epoch: float | None) -> None:
        if self.wanted != self._applied and not self._downconverter.consumed % self._downconverter.frame:
            self.end()
            self.begin(self._downconverter.source)
        downconverter = self._downconverter
        for start, stop in clipped:
            span = downconverter.span(downconverter.consumed + start, downconverter.consumed + stop)
            self.emit_tag(
                messages.OVER_RANGE,
                pmt.from_long(span.stop - span.start),
                span.start - downconverter.produced,
            )
        if epoch is not None:
            self.emit_tag(messages.EPOCH, pmt.from_double(epoch))
        inputs = inputs[: downconverter.source.channels]
        self.emit(
            downconverter.process(
                [x.real for x in inputs] if downconverter.source.centre_hz is None else inputs
            )
        )

    def drop(self, count: int) -> None:
        self.emit(self._downconverter.miss(count))

    def reschedule(self) -> None:
        self.emit_tag(messages.SCHEDULE, messages.to_pdu(self.schedule))

    def skip(self, seconds: float) -> None:
        self.emit_tag(messages.SKIP, pmt.from_double(seconds))

    def end(self) -> None:
        self.emit(self._downconverter.flush())

    @guarded(True)
    def stop(self) -> bool:
        # With a rate far too high, the detector gets too few samples to begin, and so cannot warn.
        if self.provenance.unproven and self.nitems_written(0) < messages.RULER_MARKS[0] + 1:
            self.say(f"the stream ended within 0.2 s: check that {self.provenance.unproven}")
        return True
