"""Files in and out: missions, logs, checkpoints, maps and the report."""
