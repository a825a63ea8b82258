"""The mission and the messages, as plain data."""
