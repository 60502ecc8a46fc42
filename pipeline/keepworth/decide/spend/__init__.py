"""The spend decision."""
