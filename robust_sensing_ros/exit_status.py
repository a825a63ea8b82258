"""The exit statuses of the `robust-sensing` command and of the nodes."""

SUCCESS = 0
INCOMPLETE = 1
"""The mission ended with a target that was not met."""
BAD_INPUT = 2
FAILED = 3
"""A node or the disk failed."""
NODE_INCOMPLETE = 4
"""`INCOMPLETE` as a simulator node gives it. Not 1, which Python gives to any crash."""
INTERRUPTED = 130
"""After Ctrl-C, as a shell would have it."""
