"""Relationship pricing (Lewis 2005): the price to offer each subscriber and each lapsed customer."""
