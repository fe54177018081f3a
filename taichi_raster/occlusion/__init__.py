"""Culling, queries and picking: each a short sequence of passes."""
