"""What the samples are taken to be: bursts in noise."""
