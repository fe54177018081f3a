"""Meshes, materials, cameras, animation and built-in scenes: plain NumPy, no Taichi."""
