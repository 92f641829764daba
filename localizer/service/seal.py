"""A checksum at the end of each line of a journal. The line stays one JSON object."""

import itertools
import re
import zlib
from collections.abc import Iterator

_KEY = b',"crc":"'
_SEAL = re.compile(re.escape(_KEY) + rb'[0-9a-f]{8}"}')
_SEAL_BYTES = len(_KEY) + 10
_DIGITS = slice(-10, -2)
_OPENING = re.compile(rb'{"type":"')
_MAX_OPENINGS = 256  # a point holds up to 200 pulses, each of which opens like a line


def sealed(line: bytes) -> bytes:
    """`line` is a JSON object."""
    return b'%s%s%s"}' % (line[:-1], _KEY, _digits(line[:-1]))


def is_intact(line: bytes) -> bool:
    return line == sealed(line[:-_SEAL_BYTES] + b"}")


def was_sealed(line: bytes) -> bool:
    """Earlier releases and other programs write no seal. One damaged byte leaves its key or its digits."""
    return _KEY in line or line[_DIGITS] == _digits(line[:-_SEAL_BYTES])


def salvage(line: bytes) -> Iterator[bytes]:
    """The intact lines within one that is not, which is what a damaged line end leaves of them."""
    begin = 0
    for seal in _SEAL.finditer(line):
        openings = itertools.islice(_OPENING.finditer(line, begin, seal.start()), _MAX_OPENINGS)
        pieces = (line[opening.start() : seal.end()] for opening in openings)
        yield from itertools.islice(filter(is_intact, pieces), 1)
        begin = seal.end()


def _digits(body: bytes) -> bytes:
    return b"%08x" % zlib.crc32(body)
