"""Thin ROS 2 nodes around the agents. `team`, `simulated` and `network` also import without ROS."""

import pkgutil

import robust_sensing_ros as _package

# The generated messages exist only in the installed package, which a checkout on sys.path would hide.
_package.__path__ = pkgutil.extend_path(_package.__path__, _package.__name__)
