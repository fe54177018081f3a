"""The renderer against the plain reference, exact fractions and known answers."""
