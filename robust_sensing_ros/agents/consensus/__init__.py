"""The consensus agent: one robot's part in agreeing on the team's map."""
