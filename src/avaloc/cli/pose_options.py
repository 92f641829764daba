"""Options that say where the antenna's position and attitude come from."""

from avaloc.cli.options import setting_option, stacked

pose_options = stacked(
    setting_option("--track", "pose.track", metavar="FILE", help="Track CSV or NMEA log of a recorded walk."),
)  # fmt: skip
