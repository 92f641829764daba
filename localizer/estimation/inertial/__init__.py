"""An IMU's readings: their integral between two pulses, and the attitude that they give alone."""
