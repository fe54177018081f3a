"""What the host works out before any kernel runs: the scene as arrays, the draws in view, and their matrices."""
