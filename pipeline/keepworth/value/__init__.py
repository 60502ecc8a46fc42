"""The value package."""
