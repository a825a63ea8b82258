"""The `robust-sensing` command."""
