"""What was measured, and what follows from that alone."""
