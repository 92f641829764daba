"""From fitted bursts to pulse records and the receiver's status."""
