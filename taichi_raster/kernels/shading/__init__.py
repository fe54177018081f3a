"""Colour, and the outputs that describe a pixel's surface."""
