"""A seeded world that steps the agents: sensors, wheels, radio links and faults."""
