"""Robot teams that locate landmarks to a promised accuracy, and name their unreliable sensors."""
