"""Sensor models, one robot's evidence, and the terms of the information consensus filter."""

from .accuracy import ellipse_radius, information_target
from .sensor import Sensor

__all__ = ["Sensor", "ellipse_radius", "information_target"]
