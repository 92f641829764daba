"""From the receivers' messages to journal entries, and what their arrival says about each receiver."""

import time
from collections.abc import Iterable, Iterator

import zmq

from avaloc import wire
from avaloc.errors import InputError
from avaloc.localizer.service.contact import SILENCE_S, Contact
from avaloc.localizer.service.entries import Gap
from avaloc.localizer.service.ledger import Ledger
from avaloc.localizer.service.spool import Spool
from avaloc.records import Pulse, Status

MAX_RECEIVERS = 32
MAX_QUEUED_MESSAGES = 200_000  # ZeroMQ's default of 1000 would lose a fast run
RECONNECT_MS = 50
TURN_S = 0.05  # the longest that one poll keeps the page waiting


class Intake:
    def __init__(self, addresses: Iterable[str], spool: Spool | None = None) -> None:
        self.addresses = list(dict.fromkeys(addresses))
        self.spool = spool
        self.ledger = Ledger()
        self.contacts: dict[str, Contact] = {}
        self.malformed = 0
        self.last_malformed = ""
        self.drained = True  # the last poll left nothing waiting

    def open(self) -> None:
        self._socket = zmq.Context.instance().socket(zmq.SUB)
        self._socket.linger = 0
        self._socket.rcvhwm = MAX_QUEUED_MESSAGES
        self._socket.reconnect_ivl = RECONNECT_MS
        # A receiver that loses power leaves a connection that looks open and would never be made again.
        self._socket.tcp_keepalive = self._socket.tcp_keepalive_intvl = 1
        self._socket.tcp_keepalive_idle = self._socket.tcp_keepalive_cnt = 3
        self._socket.subscribe(b"")
        for address in self.addresses:
            try:
                self._socket.ipv6 = "[" in address
                self._socket.connect(address)
            except (zmq.ZMQError, UnicodeError):
                self.close()
                raise InputError(f"cannot connect to '{address}': expected tcp://HOST:PORT") from None

    def close(self) -> None:
        self._socket.close()

    def poll(self) -> Iterator[Pulse | Gap]:
        """What has arrived, each pulse once. Never waits."""
        deadline = time.monotonic() + TURN_S
        self.drained = False
        while not self.drained and time.monotonic() < deadline:
            record = self._receive()
            if record or self.drained:
                yield from self._spooled()  # after receiving, so it reaches at least as far as `record`
            if record:
                yield from self._take(record)

    def _spooled(self) -> Iterator[Pulse]:
        if self.spool:
            yield from filter(None, map(self.ledger.admit, self.spool.read()))

    def _receive(self) -> Pulse | Status | None:
        try:
            frame = self._socket.recv(zmq.NOBLOCK, copy=False)
        except zmq.Again:
            self.drained = True
            return None
        try:
            if len(frame) > wire.MAX_MESSAGE_BYTES:  # refused before it is copied
                raise wire.MalformedMessage(f"{len(frame)} bytes, over the limit of {wire.MAX_MESSAGE_BYTES}")
            record = wire.decode(frame.bytes)
            if record.receiver not in self.contacts and len(self.contacts) >= MAX_RECEIVERS:
                raise wire.MalformedMessage(f"more than {MAX_RECEIVERS} receivers")
        except wire.MalformedMessage as error:
            self.malformed += 1
            self.last_malformed = str(error)[:200]
            return None
        return record

    def _take(self, record: Pulse | Status) -> Iterator[Pulse | Gap]:
        now = time.monotonic()
        contact = self.contacts.setdefault(record.receiver, Contact(now, record.run))
        restarted = record.run not in (contact.run, contact.former_run)
        if record.run == contact.former_run:
            contact.doubled = now
        if restarted or (contact.status and now - contact.heard > SILENCE_S):
            yield Gap(
                at=time.time(), receiver=record.receiver, duration=now - contact.heard, restarted=restarted
            )
        if restarted:
            contact = self.contacts[record.receiver] = Contact(now, record.run, contact.run)
        contact.heard = now
        if isinstance(record, Status):
            contact.status, contact.t = record, record.t
            self.ledger.expect(record)
            return
        contact.pulsed = now
        contact.t = max(record.t + record.duration, contact.status.t if contact.status else 0.0)
        if pulse := self.ledger.admit(record):
            yield pulse
