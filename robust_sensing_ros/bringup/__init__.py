"""Which processes a mission needs, and running them. Nothing here imports ROS."""
