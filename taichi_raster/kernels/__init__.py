"""The pipeline's stages, one module each. `docs/arithmetic.md` states what they compute, bit for bit."""
