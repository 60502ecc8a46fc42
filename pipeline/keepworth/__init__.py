"""Keepworth: what every subscriber is worth, and what to spend, charge and run to keep them."""

__version__ = "0.1.0"
