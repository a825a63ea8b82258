"""The planner agent, and how it turns one robot's sightings into evidence."""
