"""Settings of the walking search."""

from typing import Annotated

from msgspec import Meta

from .section import Section


class SearchSettings(Section, frozen=True):
    antenna_height_m: Annotated[float, Meta(ge=0, le=100)] = 1.0  # above the snow, as carried
    # Standard deviations for a track that states none. The estimator raises them if the pulses ask for it.
    track_error_m: Annotated[float, Meta(ge=0.001, le=100)] = 0.02
    heading_error_deg: Annotated[float, Meta(ge=0.01, le=45)] = 2.0
    tilt_error_deg: Annotated[float, Meta(ge=0.01, le=45)] = 1.0
    # The IMU's errors, as standard deviations. The defaults are those of phones from 2016.
    gyro_noise_deg: Annotated[float, Meta(ge=0.001, le=5)] = 0.08  # of the angle after one second
    gyro_bias_deg_s: Annotated[float, Meta(ge=0.01, le=20)] = 3.5  # an iPhone's is 6
    accel_noise_m_s: Annotated[float, Meta(ge=0.0005, le=1)] = 0.015  # of the speed after one second
    accel_bias_m_s2: Annotated[float, Meta(ge=0.001, le=2)] = 0.15
