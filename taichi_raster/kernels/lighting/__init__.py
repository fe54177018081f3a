"""Shading under a `Lighting`. Only a frame that has one imports it."""
