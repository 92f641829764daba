"""The scheduler's side of the bandpass and the detector, which give their output in batches."""

import math
from typing import Any, NamedTuple

import msgspec
import numpy as np
import pmt
from gnuradio import gr

from avaloc.arrays import Array
from avaloc.errors import InputError
from avaloc.hardware.stream import Span, StreamInfo
from avaloc.terminal import note

from . import messages, schedule, stream_input
from .guard import WORK_DONE, Guarded, guarded
from .stream_input import Described, Provenance, Ruler, Stated
from .turns import TURN, use_one_blas_thread

_RULER_SAMPLES = 250  # a ruler this long gives a changed rate to 0.2 %
_RULER_WAIT = 2048  # samples. A quarter of a stock block's buffer, so that waiting cannot block it


class _Tag(NamedTuple):
    at: int  # from the first unread sample
    key: Any
    value: Any


class TaggedBlock(gr.basic_block, Guarded):
    """Up to `inputs` streams in. It turns their tags into calls, and holds output that finds no room yet."""

    inputs = 3

    def __init__(self, stated: Stated, item: type, out_item: type, outputs: int) -> None:
        ports = messages.ports(item, self.inputs), messages.ports(out_item, outputs)
        gr.basic_block.__init__(self, stated.block, *ports)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self._stated, self._out_item, self._outputs = stated, out_item, outputs
        self._item = item
        self.start()

    def start(self) -> bool:
        self._backlog: Array = np.empty((self._outputs, 0), self._out_item)
        self._began = self._ended = self._ours = False
        self._needed = 1
        self._ruler: Ruler | None = None
        self._rx_rate: float | None = None
        self._said: set[str] = set()
        self.provenance = Provenance()
        self.schedule: schedule.Schedule | None = None  # of a live stream's next sample
        return True

    def begin(self, info: StreamInfo) -> None:
        """A stream starts, or changes."""
        raise NotImplementedError

    def limit(self, room: int) -> int:
        """How much to take next, with room for this much output."""
        raise NotImplementedError

    def take(self, inputs: list[Array], clipped: list[Span], epoch: float | None) -> None:
        """`clipped` counts from the first of these samples."""
        raise NotImplementedError

    def drop(self, count: int) -> None:
        """So many samples are too old: take them as missing, and quickly."""
        self.take([np.full(count, np.nan, self._item)] * self.inputs, [], None)

    def reschedule(self) -> None:
        """`schedule` has changed, other than by the samples that were taken."""

    def skip(self, seconds: float) -> None:
        """The gap that is passing lasts so much longer than its samples."""
        raise NotImplementedError

    def end(self) -> None:
        """The stream is over: emit what is left."""
        raise NotImplementedError

    def linger(self) -> None:
        """Called when all output has left, before the block finishes."""

    def emit(self, samples: Array) -> None:
        """Queue (channels, n) samples; further outputs get zeros."""
        block = np.zeros((len(self._backlog), samples.shape[1]), self._backlog.dtype)
        block[: len(samples)] = samples
        self._backlog = np.concatenate([self._backlog, block], axis=1) if self._backlog.size else block

    def emit_tag(self, key: Any, value: Any, ahead: int = 0) -> None:
        """Tag the next sample to be emitted, or one `ahead` of it."""
        self.add_item_tag(0, self.nitems_written(0) + self._backlog.shape[1] + ahead, key, value)

    def announce(self, info: StreamInfo) -> None:
        """Describe the output, from the next sample on."""
        if not (self.nitems_written(0) or self._backlog.size):
            for mark in messages.RULER_MARKS:
                self.emit_tag(messages.RULER, pmt.from_long(mark), mark)
        self.emit_tag(messages.STREAM, messages.to_pdu(info))
        self.emit_tag(messages.PROVENANCE, messages.to_pdu(self.provenance))
        self.emit_tag(messages.RX_RATE, pmt.from_double(info.rate))

    def say(self, *texts: str) -> None:
        """Once each, on stderr, which is GRC's console. A flowgraph need not connect a health port."""
        for text in texts:
            if text not in self._said:
                self._said.add(text)
                note(f"avaloc: {text}")

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if self._backlog.size else self._needed] * ninputs

    @guarded()
    def general_work(self, input_items: list[Array], output_items: list[Array]) -> int:
        room = len(output_items[0])
        if not self._backlog.size:
            if self._ended:
                self.linger()
                return WORK_DONE
            with TURN:
                self._consume(input_items, room)
        count = min(room, self._backlog.shape[1])
        for output, samples in zip(output_items, self._backlog, strict=False):
            output[:count] = samples[:count]
        self._backlog = self._backlog[:, count:]
        return count

    def _consume(self, inputs: list[Array], room: int) -> None:
        first, count = self.nitems_read(0), min(map(len, inputs))
        tags = [_Tag(tag.offset - first, tag.key, tag.value) for tag in self.get_tags_in_window(0, 0, count)]
        tags.sort(key=lambda tag: tag.at)
        changes = [tag.at for tag in tags if self._is_change(tag)]
        if 0 in changes or not self._began:
            if self._awaits_ruler(tags, count):
                self._needed = count + 1
                return
            self._needed = 1
            self._begin({str(key): value for at, key, value in tags if not at}, len(inputs))
            changes = [tag.at for tag in tags if self._is_change(tag)]
        ends = [tag.at for tag in tags if tag.key == messages.END]
        if 0 in ends:
            # The marker stays unread: an empty input would let the scheduler end this block at once.
            self._ended = True
            self.end()
            self.emit_tag(messages.END, pmt.PMT_T)
            self.emit(np.full((len(self._backlog), 1), np.nan))
            return
        skips = {at: pmt.to_double(value) for at, key, value in tags if key == messages.SKIP}
        if 0 in skips:
            self.skip(skips[0])
            self._advance(skips[0])
        count = min(count, self.limit(room), *filter(None, [*changes, *ends, *skips]))
        if stale := self._stale([tag for tag in tags if tag.at < count], 0 in skips):
            count = min(count, stale)
            self._advance(count / self._rate)
            self.drop(count)
        else:
            if self.schedule and self.schedule.lag_s > 0:
                count = min(count, math.ceil(schedule.STEP_S * self._rate))
            self._advance(count / self._rate)
            self._take([samples[:count] for samples in inputs], [tag for tag in tags if tag.at < count])
        self.consume_each(count)

    def _stale(self, tags: list[_Tag], has_skipped: bool) -> int:
        """How many samples to drop."""
        news = [tag for tag in tags if tag.key == messages.SCHEDULE]
        for tag in news:
            self.schedule = schedule.follow(self.schedule, tag.value, tag.at / self._rate)
        if self.schedule is None:
            return 0
        count = math.ceil(self.schedule.stale_s() * self._rate)
        if news or count or has_skipped:
            self.reschedule()
        return count

    def _advance(self, seconds: float) -> None:
        if self.schedule:
            self.schedule.advance(seconds)

    def _take(self, inputs: list[Array], tags: list[_Tag]) -> None:
        stretch = self._ruler.received / self._ruler.sent if self._ruler else 1
        clipped = [
            Span(at, at + math.ceil(pmt.to_long(length) * stretch))
            for at, key, length in tags
            if key == messages.OVER_RANGE
        ]
        epochs = [pmt.to_double(value) for _, key, value in tags if key == messages.EPOCH]
        self.take(inputs, clipped, epochs[-1] if epochs else None)

    def _is_change(self, tag: _Tag) -> bool:
        """A USRP repeats its rate after every overflow, which is no change."""
        if tag.key == messages.RX_RATE and not self._ours:
            return self._rate_of(tag.value) != self._rx_rate
        return bool(tag.key == messages.STREAM)

    def _awaits_ruler(self, tags: list[_Tag], count: int) -> bool:
        """Our first tag is believed once a ruler has shown what stock blocks did to the stream since."""
        if self._ours or not any(key == messages.STREAM and not at for at, key, _ in tags):
            return False
        for at, key, value in tags:
            if key == messages.RULER:
                self._ruler = Ruler(pmt.to_long(value), at)
                if at == self._ruler.sent or at >= _RULER_SAMPLES:
                    return False
        if count >= _RULER_WAIT and not self._ruler:
            raise InputError(
                f"{self._stated.block}: stock blocks have stretched the stream beyond what its tags can "
                "follow: put a Tag Gate before it, and set its Sample rate"
            )
        return count < _RULER_WAIT and not any(tag.key == messages.END for tag in tags)

    def _begin(self, here: dict[str, Any], connected: int) -> None:
        if self._began:
            self.end()
        self._began = True
        use_one_blas_thread()
        info, provenance, notes = self._describe(here, connected)
        self.say(*provenance.warnings, *notes)
        if (value := here.get(str(messages.PROVENANCE))) is not None:
            before = msgspec.json.decode(messages.pdu_json(value), type=Provenance)
            self._said.update(before.warnings)
            provenance = Provenance(
                before.stock or provenance.stock,
                before.unproven or provenance.unproven,
                before.warnings + provenance.warnings,
            )
        self.provenance = provenance
        self._rate = info.rate
        self.begin(info)

    def _describe(self, here: dict[str, Any], connected: int) -> Described:
        if (value := here.get(str(messages.STREAM))) is not None:
            self._ours, info = True, messages.stream_info(value)
            # Our sources fill the channels that they lack with zeros, and tag only their first output.
            own = [n for n in range(connected) if self.get_tags_in_window(n, 0, 1, messages.STREAM)]
            channels = max(min(info.channels, connected), max(own) + 1)
            info = msgspec.structs.replace(info, channels=channels)
            return stream_input.from_avaloc(self._stated, info, self._ruler)
        if (value := here.get(str(messages.RX_RATE))) is not None:
            self._rx_rate = self._rate_of(value)
        rx_freq = _number(here.get(str(messages.RX_FREQ), pmt.PMT_NIL))
        return stream_input.from_stock(self._stated, connected, self._rx_rate, rx_freq)

    def _rate_of(self, value: Any) -> float:
        if not 0 < (rate := _number(value) or 0.0) < math.inf:
            raise InputError(
                f"{self._stated.block}: the tag rx_rate holds {str(value)[:40]}, which is no sample rate"
            )
        return rate


def _number(value: Any) -> float | None:
    is_number = pmt.is_real(value) or pmt.is_integer(value) or pmt.is_uint64(value)
    return float(pmt.to_python(value)) if is_number else None
