"""The pose blocks that the settings ask for, wired together."""

from gnuradio import gr

from avaloc.blocks.pose_stamp import PoseStamp
from avaloc.settings.pose import PoseSettings


def attach(top_block: gr.top_block, settings: PoseSettings) -> PoseStamp:
    return PoseStamp()
