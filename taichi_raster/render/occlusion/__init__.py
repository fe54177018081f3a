"""Occlusion culling: finding the draws that others hide."""
