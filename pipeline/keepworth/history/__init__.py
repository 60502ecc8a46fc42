"""The history package."""
