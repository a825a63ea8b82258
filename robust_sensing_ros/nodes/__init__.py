"""Thin ROS 2 nodes around the agents. `team`, `simulated` and `network` also import without ROS."""
