"""Shots: a scene, a camera over time and panels, from a file or from flags to finished frames."""
