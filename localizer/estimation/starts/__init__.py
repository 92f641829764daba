"""Fresh hypotheses: of where the beacon is, and of what is wrong."""
