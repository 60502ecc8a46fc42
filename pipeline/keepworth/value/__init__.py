"""The mathematics of value: arrays in, arrays out."""
