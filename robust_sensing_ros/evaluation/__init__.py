"""Missions scored against the truth: the fault campaign and its invariants."""
