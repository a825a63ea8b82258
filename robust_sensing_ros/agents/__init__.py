"""The planner, the consensus node and the fusion center as state machines, with no clock, socket or file."""
