"""Finding the bursts, one after another."""
