"""Sensor models, one robot's evidence, and the terms of the information consensus filter."""
