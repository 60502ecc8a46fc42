"""The decide package."""
