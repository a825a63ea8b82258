"""The output folder and the report."""
