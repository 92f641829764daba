"""Least-squares fits of bursts, and tests of what they leave."""
