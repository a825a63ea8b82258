"""Estimates from sensors of which some are unreliable."""
