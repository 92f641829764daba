"""The scenes' pulses, held against the dipole's formula and against the real detector."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from avaloc.frames import antenna_to_world
from avaloc.hardware.simulation import Transmitter
from avaloc.records import IMU_STEP_S, Flag
from avaloc.scenarios.avalanche import pulse_record
from avaloc.scenarios.channel_errors import NEVER_CALIBRATED, through_response, with_dead_channel
from avaloc.scenarios.headline import sampling_rescuer
from avaloc.scenarios.real_motion import Passage

BEACON = Transmitter(position=(1.0, 2.0, -2.0), moment=(0.006, -0.004, 0.007))
LEVEL = np.zeros(6)


def dipole_field(beacon, pose):
    offset = pose[:3] - beacon.position
    distance = np.linalg.norm(offset)
    field = 3 * offset * (offset @ beacon.moment) / distance**2 - np.array(beacon.moment)
    return 1e-7 / distance**3 * field @ antenna_to_world(*pose[3:])


def relative_error(b, true):
    """Whatever the sign."""
    return min(np.linalg.norm(b - true), np.linalg.norm(b + true)) / np.linalg.norm(true)


@pytest.mark.parametrize("seed", range(3))
def test_an_uncalibrated_antenna_reports_the_major_axis_of_what_it_hears(seed):
    random = np.random.default_rng(seed)
    response = NEVER_CALIBRATED.response(random)
    pulse = through_response(response, pulse_record(BEACON, 0.0, LEVEL, random))
    cycle = np.exp(1j * np.radians(np.arange(0, 180, 0.05)))
    ellipse = np.outer(cycle, response @ dipole_field(BEACON, LEVEL)).real
    sizes = np.linalg.norm(ellipse, axis=1)
    assert relative_error(pulse.b, ellipse[sizes.argmax()]) < 0.005
    assert np.linalg.norm(pulse.b_quad) == pytest.approx(sizes.min(), abs=0.005 * sizes.max())


def test_a_dead_channel_is_named_and_gives_only_noise():
    random = np.random.default_rng(0)
    pulse = with_dead_channel(2, random, pulse_record(BEACON, 0.0, LEVEL, random))
    assert pulse.dead_channels == [2]
    assert Flag.DEAD_CHANNEL in pulse.flags
    assert 0 < abs(pulse.b[1]) < 2e-15
    assert relative_error(pulse.b, dipole_field(BEACON, LEVEL) * (1, 0, 1)) < 0.005


def test_metal_adds_its_field():
    metal = Transmitter(position=(1.5, 2.0, -1.6), moment=(0.0, 0.003, 0.0))
    pulse = pulse_record(BEACON, 0.0, LEVEL, np.random.default_rng(0), metal=metal)
    assert relative_error(pulse.b, dipole_field(BEACON, LEVEL) + dipole_field(metal, LEVEL)) < 0.005


def test_the_headline_hears_the_true_field_a_few_per_cent_off_with_unbroken_steps():
    person = sampling_rescuer(2)
    person.body._place = 3 + 0j  # near enough that neither ground nor noise counts
    person.stand()
    pulses = [pulse for _ in range(70) for pulse in person.step()]
    (victim,) = person.avalanche.victims
    errors = [relative_error(pulse.b, dipole_field(victim, person.truth(pulse.middle))) for pulse in pulses]
    assert len(pulses) >= 4
    assert 0.003 < np.median(errors) < 0.1
    sent = 0
    for pulse in pulses:
        assert pulse.motion.imu.first <= max(sent, 1)
        sent = pulse.motion.imu.first + len(pulse.motion.imu.steps)
        assert 0 < sent * IMU_STEP_S - pulse.t - pulse.duration <= IMU_STEP_S


def test_the_truth_of_a_recording_turns_as_its_gyro_says(shared_data):
    passage = Passage(shared_data / "motion/tumvi_room4.truth.csv", seed=0)
    errors = []
    for pulse in passage.pulses():
        steps = pulse.motion.imu
        turned = np.linalg.multi_dot(Rotation.from_rotvec(np.array(steps.steps)[:, :3]).as_matrix())
        before = passage.truth(steps.first * IMU_STEP_S)
        after = passage.truth((steps.first + len(steps.steps)) * IMU_STEP_S)
        left = antenna_to_world(*after[3:]).T @ antenna_to_world(*before[3:]) @ turned
        errors.append(np.degrees(Rotation.from_matrix(left).magnitude()))
    assert np.median(errors) < 2
