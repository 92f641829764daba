"""From any sample rate to complex baseband around 457 kHz."""
