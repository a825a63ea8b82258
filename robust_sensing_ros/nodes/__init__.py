"""Thin ROS 2 nodes around the agents, a file for each executable."""
