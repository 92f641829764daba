"""Any `Source` as a GNU Radio block with one to three outputs."""

import collections
import sys
import time
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from avaloc.arrays import Array
from avaloc.errors import InputError
from avaloc.hardware.stream import Chunk, Source, StreamInfo, shortened

from . import messages
from .guard import WORK_DONE, Guarded, guarded
from .schedule import Schedule
from .turns import TURN

# A second or two of a scope's and of a radio's samples: every call into Python and change of thread costs.
_BUFFER_ITEMS = {"float": 1 << 21, "complex": 1 << 18}
_REPORT_S = 0.5
_PACED_STEP_S = 0.05
_EMPTY_S = 0.3  # for so long a live source is asked again, which holds up a stop
_CLOCK_MEMORY = 10  # reports
_FILLED_S = 1  # of a stretch that is skipped for lack of time: enough to empty the filters
_SCHEDULE_S = 1.0  # of signal between two tags
_SCHEDULE_ERROR_S = 0.05  # or sooner, if the last would be so far off


class SourceBlock(gr.sync_block, Guarded):
    """Absent channels are zero, lost samples are NaN, and messages.py lists the tags.

    `speed` paces a file or simulation, in times real time; 0 leaves it unpaced.
    A device, and what is paced, skip ahead when they fall behind: see schedule.py.
    """

    def __init__(self, source: Source, output: str = "complex", speed: float = 0.0) -> None:
        self._item = messages.item_type(output)
        gr.sync_block.__init__(self, type(self).__name__, None, messages.ports(self._item))
        self.source, self.speed = source, speed
        self.info: StreamInfo | None = None  # set while the source is open
        for port in range(3):
            self.set_min_output_buffer(port, _BUFFER_ITEMS[output])
        self.message_port_register_out(messages.HEALTH)

    def open_source(self) -> StreamInfo:
        return self.source.open()

    @guarded(True)
    def start(self) -> bool:
        self._chunk: Chunk | None = None
        self._lost = self._sent = self._position = self._lost_total = 0
        self._began = self._reported = -np.inf
        self._earliest: collections.deque[float] = collections.deque([np.inf], _CLOCK_MEMORY)
        self._skipped_s = 0  # that gaps have lasted beyond their samples
        self._schedule: Schedule | None = None  # as the blocks downstream have it for the next chunk
        self._scheduled = 0  # the position of its tag
        self._idle_at = 0.0  # as reported
        self._problem = ""
        self._ended = True
        self.info = self.info or self.open_source()
        if self.info.centre_hz is not None and self._item is np.float32:
            raise InputError(f"{self.info.name} has complex samples: set the block's output to complex")
        self._ended = False
        return True

    @guarded(True)
    def stop(self) -> bool:
        self.info = None
        self.source.close()
        return True

    @guarded()
    def work(self, input_items: list[Array], output_items: list[Array]) -> int:
        if self._ended or self.info is None:
            return WORK_DONE
        info = self.info
        if self._began == -np.inf:
            self._announce(info)
        if info.live or self.speed:
            # The scheduler lets a source that has given nothing sleep for a quarter of a second.
            deadline = time.monotonic() + _EMPTY_S
            while not (count := self._step(output_items, info)) and time.monotonic() < deadline:
                pass
            return count
        # A file fills the whole buffer at once, but a slow source must not hold up the reports or a stop.
        with TURN:
            done, deadline = 0, time.monotonic() + _PACED_STEP_S
            while count := self._step([output[done:] for output in output_items], info):
                done += count
                if self._ended or done == len(output_items[0]) or time.monotonic() > deadline:
                    break
        return done

    def _step(self, outputs: list[Array], info: StreamInfo) -> int:
        more = self._chunk is not None or self._fetch(info)
        is_news = (self.source.problem, self.source.idle_at) != (self._problem, self._idle_at)
        if not more or is_news or time.monotonic() - self._reported > _REPORT_S:
            self._report(info)
        if not more:
            self._tag(0, messages.END, pmt.PMT_T)
            self._ended = True
            return self._blank(outputs, 1)
        room = min(len(outputs[0]), self._allowance(info))
        count = self._fill(outputs, room, info)
        self._position += count
        return count

    def _tag(self, ahead: int, key: Any, value: Any) -> None:
        self.add_item_tag(0, self._position + ahead, key, value)

    def _announce(self, info: StreamInfo) -> None:
        self._began = time.monotonic()
        self._tag(0, messages.STREAM, messages.to_pdu(info))
        self._tag(0, messages.RX_RATE, pmt.from_double(info.rate))
        self._tag(0, messages.RX_FREQ, pmt.from_double(info.centre_hz or 0.0))
        for mark in messages.RULER_MARKS:
            self._tag(mark, messages.RULER, pmt.from_long(mark))
        if info.live and self.speed:
            self._tag(0, messages.EPOCH, pmt.from_double(time.time()))

    def _report(self, info: StreamInfo) -> None:
        self._reported = time.monotonic()
        self._problem = self.source.problem
        self._idle_at = self.source.idle_at
        # Samples arrive late but never early, so the earliest recent arrival ties them to the wall clock.
        if (epoch := min(self._earliest)) < np.inf:
            self._tag(0, messages.EPOCH, pmt.from_double(epoch))
        self._earliest.append(np.inf)
        health = {
            "from": "source",
            "source": info.name,
            "staged": info.staged,
            "problem": self._problem,
            "warnings": list(self.source.warnings),
            "topics": self.source.topics,
            "lost_s": self._lost_total / info.rate,
            "idle_at": self._idle_at,
        }
        self.message_port_pub(messages.HEALTH, messages.to_pdu(health))

    def _fetch(self, info: StreamInfo) -> bool:
        passed = self._skip_ahead(info)
        chunk = self.source.read()
        if chunk is None and not passed:
            return False
        self._chunk = chunk = chunk or Chunk(np.empty((info.channels, 0), info.dtype))
        self._sent = 0
        self._lost_total += chunk.lost
        played = chunk.lost if self.speed else 0  # a recording's gap takes its time
        gap = passed + chunk.lost - played
        filled, skipped_s = shortened(gap, info.rate, _FILLED_S) if passed else shortened(gap, info.rate)
        self._lost = filled + played
        if skipped_s:
            self._tag(filled // 2, messages.SKIP, pmt.from_double(skipped_s))
            self._skipped_s += skipped_s
        if self._lost:
            self._tag(0, messages.LOST, pmt.from_long(int(self._lost)))
        for start, stop in chunk.clipped:
            self._tag(self._lost + start, messages.OVER_RANGE, pmt.from_long(int(stop - start)))
        length_s = (self._lost + chunk.samples.shape[1]) / info.rate
        if self._schedule:
            self._schedule.advance(length_s + skipped_s)
        if info.live and not self.speed and chunk.samples.size:
            taken = time.time() - self.source.age_s
            self._earliest[-1] = min(self._earliest[-1], taken - self._time(info) - length_s)
        return True

    def _time(self, info: StreamInfo) -> float:
        """Of the next sample."""
        return self._position / info.rate + self._skipped_s

    def _skip_ahead(self, info: StreamInfo) -> int:
        """Keep the stream's schedule up to date, and pass over what is too old. Gives how many samples."""
        speed = min(self.speed or 1.0, 1.0)  # a fast replay is late only once life would have overtaken it
        due = self._began + self._time(info) / speed if self.speed else self.source.due()
        if due is None:
            return 0
        known = self._schedule
        schedule = Schedule(max(due, self._began), speed)  # a device runs while the flowgraph is built
        stale_s = schedule.stale_s()
        is_known = known and abs(schedule.due - known.due) < _SCHEDULE_ERROR_S
        if stale_s or not is_known or self._position - self._scheduled > _SCHEDULE_S * info.rate:
            self._tag(0, messages.SCHEDULE, messages.to_pdu(schedule))
            self._schedule = schedule
            self._scheduled = self._position
        return self.source.skip(int(stale_s * info.rate)) if stale_s else 0

    def _allowance(self, info: StreamInfo) -> int:
        """Wait until more samples are due, and say how many."""
        if not self.speed:
            return sys.maxsize
        ready = self._began + self._time(info) / self.speed
        time.sleep(min(max(ready + _PACED_STEP_S - time.monotonic(), 0), _PACED_STEP_S))
        return max(0, int((time.monotonic() - ready) * self.speed * info.rate))

    def _fill(self, outputs: list[Array], room: int, info: StreamInfo) -> int:
        assert self._chunk is not None
        if self._lost:
            count = min(room, self._lost)
            self._lost -= count
            return self._blank(outputs, count)
        samples = self._chunk.samples[:, self._sent : self._sent + room]
        count = samples.shape[1]
        for index, output in enumerate(outputs):
            output[:count] = samples[index] if index < info.channels else 0
        self._sent += count
        if self._sent == self._chunk.samples.shape[1]:
            self._chunk = None
        return count

    @staticmethod
    def _blank(outputs: list[Array], count: int) -> int:
        for output in outputs:
            output[:count] = np.nan
        return count
