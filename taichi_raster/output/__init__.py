"""From pictures and frames to files: images, sequences, arrays and video."""
