"""A finite source, played over and over."""

import msgspec
import numpy as np

from ..stream import Chunk, Source, StreamInfo

_SEAM_S = 0.02  # of no data between two passes, so that no pulse is made of the end and the start


class Repeated(Source):
    """Time runs on from pass to pass."""

    def __init__(self, source: Source) -> None:
        super().__init__()
        self._source, self.warnings = source, source.warnings

    def open(self) -> StreamInfo:
        info = self._source.open()
        self._seam = Chunk(np.full((info.channels, round(_SEAM_S * info.rate)), np.nan, info.dtype))
        return msgspec.structs.replace(info, length=None)

    def read(self) -> Chunk:
        if (chunk := self._source.read()) is not None:
            return chunk
        self._source.close()
        self._source.open()
        return self._seam

    def skip(self, count: int) -> int:
        return self._source.skip(count)

    def close(self) -> None:
        self._source.close()
