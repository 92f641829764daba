"""How large each error is, and how likely each fault. Sizes are standard deviations."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from avaloc.arrays import Floats
from avaloc.records import Pose
from avaloc.settings.search import SearchSettings
from avaloc.settings.solver import SolverSettings

from .states import Fault

_SOLVER = SolverSettings()
_SEARCH = SearchSettings()

# Per horizontal axis in metres: for a pose that states no error, and the least that is believed.
# Receivers state their precision, which is far better than their accuracy without an RTK fix.
QUALITY_ERROR_M = {"rtk_fixed": (0.02, 0.01), "rtk_float": (0.4, 0.2), "dgps": (1.0, 0.4), "gnss": (2.5, 1.0)}


@dataclass(frozen=True)
class ErrorModel:
    # Prior odds against a hypothesis with no fault. They are judgements, and the data soon outweigh them.
    fault_odds: tuple[tuple[Fault, float], ...] = (
        (Fault.COMPASS_BIAS, 0.02),
        (Fault.COMPASS_WANDER, 0.05),
        (Fault.TRACK, 0.01),
        (Fault.ANTENNA, 0.01),
        (Fault.COMPRESSION, 1e-3),
        (Fault.IQ_SWAP, 0.01),
        (Fault.SWITCH, 1e-3),
        (Fault.MOVING, 3e-3),
        (Fault.DISPLACED, 0.01),
        (Fault.DELAY, 0.05),
        (Fault.MOUNTING, 0.05),
    )
    wiring_odds: float = 1e-3  # for each wrong one
    verified_wiring_odds: float = 1e-6
    calibrated_antenna: float = 0.1  # on the odds of its fault
    outlier_odds: float = 0.01  # for each observation
    switch_odds: float = 0.02  # for each further change of the transmitter's antenna
    above_snow_odds: float = 1e-5

    # The field, as fractions of its strength.
    scatter: float = 0.005  # beyond `b_cov`. Its square joins the residuals once: a closer fit is luck
    gradient: float = 2.0  # its change per range, in the mean over directions
    gross_error: float = 0.05  # nothing within this is an outlier
    quadrature_scatter: float = 0.01  # channels couple with a phase too
    quadrature_dof: float = 4
    wild_quadrature: float = 0.3  # of an outlier: about the most that the detector passes
    compression_error: float = 0.15  # of what an amplifier takes: a hard limiter and tanh are this far off
    # What the ground model leaves out. Ground of 1 mS/m turns the field by 2 % at 10 m and 12 % at 20 m.
    far_distortion: float = 0.3
    distortion_range_m: float = 25.0
    most_distortion: float = 10.0  # times that, as ground of 10 mS/m gives
    ground_error: float = 0.1  # of the half-space's own field, for layers and uneven ground
    rough_share: float = 0.15  # of the distortion, which is new with each observation

    # The beacon.
    log_moment: float = 0.7  # about the standard's middle
    moment_dof: float = 3  # long tails, for shielded beacons
    log_switch: float = 0.35  # between the moments of its two antennas
    burial_m: float = 1.5
    drop_spread_m: float = 2.5
    drop_dof: float = 4
    near_m: float = 5.0  # beyond this from the track, each doubling of the distance is as likely as the last
    moving_scatter: float = 0.02  # the most that goes with motion, which must explain the rest
    # Metal beside it shifts its field as a whole, which no residual shows. A second dipole of 30 % within
    # 0.8 m does so by roughly 6 cm per axis. It is a judgement that one victim in three has one.
    metal_m: float = 0.035
    displacement_m: float = 1.5
    velocity_m_s: tuple[float, float, float] = (0.7, 0.7, 0.3)  # of someone on foot

    # The ground: rock and frozen soil lie under 1 mS/m, wet soil near 10.
    conductivity_s_m: float = 1e-3
    log_conductivity: float = 2.0
    clearance_m: float = 1.0  # of snow under the beacon
    log_clearance: float = 0.7
    ground_slope: float = 0.1  # against the snow's

    # The antenna.
    antenna_error: float = _SOLVER.antenna_error
    faulty_response: float = 0.1  # each element
    faulty_phase_rad: float = math.radians(15)  # of rods that were tuned by hand
    faulty_quadrature: float = 0.04  # and of their coupling
    log_gain: float = 0.07  # between two that read in tesla
    free_log_gain: float = 3.0  # between any others
    phase_rad: float = math.radians(4)

    # The position.
    track_error_m: float = _SEARCH.track_error_m
    position_error_m: float = _SOLVER.position_error_m
    least_position_m: float = 0.005
    rough_position_m: float = 0.1  # a sensor that errs by more cannot say where to dig
    vertical_ratio: float = 1.5
    drift_s: float = 60.0  # over which its error stays alike
    max_jitter_m: float = 0.03  # at most this much of it is new with each pulse
    smooth_drift_m: float = 0.12  # in a second: the worst of six plain receivers at rest
    offset_share: float = 0.5  # of its variance never averages out
    # Plain GNSS drifts smoothly. Per axis, these give a walker's 0.06, 0.2 and 0.6 m in 1, 5 and 20 s.
    drift_walk_m: float = 0.04
    drift_rate_m_s: float = 0.04
    drift_rate_s: float = 10.0
    vertical_drift: float = 2.0
    least_drift: float = 0.05  # on the variance of its steps: the best receivers are ten times steadier still
    doppler_m_s: float = 0.2  # with the sway of a stride
    pressure_m: float = 0.15
    pressure_walk_m: float = 0.02
    rough_height_m: float = 1.0  # a position whose height errs by more needs the barometer

    # The attitude. Half of a stated error also drifts, follows the heading, or stays.
    heading_error_deg: float = _SEARCH.heading_error_deg
    tilt_error_deg: float = _SEARCH.tilt_error_deg
    least_angle_deg: float = 0.2
    compass_drift_s: float = 20.0
    tilt_s: float = 3.0
    bias_deg: float = 5.0  # declination and mounting
    faulty_bias_deg: float = 25.0
    faulty_deviation_deg: float = 5.0  # by iron on the rig
    faulty_lean_deg: float = 3.0  # phones' tilts err by 1.3 to 2.4°
    # Phones' headings move by 0.3 to 2.4° in the median second, and near steel by over 100° in the worst.
    wander_deg_per_root_s: float = 2.5
    wander_dof: float = 1.5
    least_wander: float = 0.02  # on that variance, where a gyro shows it
    most_wander_deg: float = 45.0  # however long the wait

    # The searcher.
    antenna_height_m: float = _SEARCH.antenna_height_m
    speed_m_s: float = 2.0  # what is known without an IMU
    agility: float = 1.0  # and its change in m/s per √s
    pace_m_s: tuple[float, float] = (0.0, 0.7)  # right and forward
    pace_spread_m_s: tuple[float, float] = (0.3, 0.5)
    pace_s: float = 4.0  # for which it stays alike
    hand_m: float = 0.05  # the antenna's height over the snow changes by this per √s,
    hand_s: float = 5.0  # for this long
    bumps_m: float = 0.06  # the snow's own height, per √m walked
    slope_walk: float = 0.03  # and its slope
    path_dof: float = 4.0  # stumbles, gusts and changes of satellite have long tails
    standing_m: float = 0.15  # how far the antenna strays while its bearer stands
    shuffle_m: float = 0.004  # and how far the feet do, per √s
    resting_m: float = 0.002  # and while it lies on the snow
    arm_m: float = 0.6  # about which it then turns
    hand_sway_m: float = 0.04  # level, about the place where one stands
    sway_s: float = 2.0  # for which that stays alike

    # The antenna's height over the snow, and the snow. These are judgements: no track in debris was at hand.
    sway_m: float = 0.06
    placing_error: float = 0.02  # of the range, where the field places the antenna
    posture_odds: float = 1.0  # that it changes near a victim
    kneeling_share: float = 0.6  # of the carrying height, by which the antenna goes down
    kneeling_spread_m: float = 0.2
    debris_m: float = 0.1
    debris_length_m: float = 0.8
    undulation_m: float = 0.3
    undulation_length_m: float = 8.0

    # The sensors against the antenna.
    timing_m: float = 0.005  # by the sensors' timing, and by the rig's flexing
    timing_deg: float = 0.3
    mounting_deg: float = 1.5
    faulty_mounting_deg: float = 10.0
    lever_arm_m: float = 0.15  # that nobody has stated: a phone belongs half a metre from the rods
    lever_arm_walk_m: float = 0.001  # per √s
    delay_s: float = 0.01
    faulty_delay_s: float = 0.15  # a receiver's latency, if nobody has stated it

    # The IMU, as in phones of 2016. Noise and walks are per √s, and cover scale errors of 1 %.
    gyro_noise: float = math.radians(_SEARCH.gyro_noise_deg)
    gyro_bias: float = math.radians(_SEARCH.gyro_bias_deg_s)
    gyro_bias_walk: float = math.radians(0.01)
    learnt_gyro_bias: float = math.radians(0.5)  # once a beacon has been located with it
    gyro_scale: float = 0.01
    gyro_scale_walk: float = 1e-4
    accel_noise: float = _SEARCH.accel_noise_m_s
    accel_bias: float = _SEARCH.accel_bias_m_s2
    accel_bias_walk: float = 0.003
    least_imu: float = 0.4  # on the variance of its noise. Less leaves too small a radius on the real walks
    coasting_m_s2: float = 0.04  # what a solved tilt and solved biases leave
    coasting_rad_s: float = math.radians(0.3)

    # Each variance component's prior is scaled inverse χ², as if this many residuals had confirmed the table.
    # The scatter of measured points stands for all that was not stated, and gets no such prior.
    prior_dof: float = 2.0

    @classmethod
    def of(cls, solver: SolverSettings = _SOLVER, search: SearchSettings = _SEARCH) -> Self:
        return cls(
            antenna_error=solver.antenna_error,
            position_error_m=solver.position_error_m,
            antenna_height_m=search.antenna_height_m,
            track_error_m=search.track_error_m,
            heading_error_deg=search.heading_error_deg,
            tilt_error_deg=search.tilt_error_deg,
            gyro_noise=math.radians(search.gyro_noise_deg),
            gyro_bias=math.radians(search.gyro_bias_deg_s),
            learnt_gyro_bias=min(math.radians(search.gyro_bias_deg_s), cls.learnt_gyro_bias),
            accel_noise=search.accel_noise_m_s,
            accel_bias=search.accel_bias_m_s2,
        )

    def position_error(self, pose: Pose) -> float:
        """Horizontal, per axis."""
        typical, least = QUALITY_ERROR_M.get(pose.quality, (self.track_error_m, self.least_position_m))
        return max(_stated(pose.sigma_horizontal, typical), least)

    def is_rough(self, pose: Pose) -> bool:
        """Whether the position is too rough to dig by, so that the field must place the searcher."""
        return self.position_error(pose) > self.rough_position_m

    def pose_variances(self, pose: Pose) -> tuple[Floats, Floats]:
        """Of a sensor's position, horizontal and vertical; and of its heading, tilt and compass bias."""
        horizontal = self.position_error(pose)
        vertical = max(_stated(pose.sigma_vertical, self.vertical_ratio * horizontal), self.least_position_m)
        heading = _stated(pose.sigma_heading, self.heading_error_deg)
        angles = [heading, _stated(pose.sigma_tilt, self.tilt_error_deg), math.hypot(heading, self.bias_deg)]
        return np.square([horizontal, vertical]), np.radians(np.clip(angles, self.least_angle_deg, 180)) ** 2

    def distortion(self, range_m: Floats, ground: Floats | float = 0.0) -> Floats:
        """As a fraction of the moment. `ground` is the half-space's field over the direct one."""
        far = self.far_distortion / (1 + (self.distortion_range_m / range_m) ** 3)
        return np.hypot(far, self.ground_error * ground)


def stated_variances(pose: Pose) -> tuple[Floats, Floats]:
    """As `pose_variances`, for a measured point. An error that is not stated is left to the scatter."""
    horizontal = pose.sigma_horizontal or 0.0
    heading = pose.sigma_heading or 0.0
    position = [horizontal, _stated(pose.sigma_vertical, horizontal)]
    return np.square(position), np.radians(np.minimum([heading, pose.sigma_tilt or 0.0, heading], 180)) ** 2


def _stated(error: float | None, default: float) -> float:
    return default if error is None else error
