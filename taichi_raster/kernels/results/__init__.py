"""What is made from a finished pass's planes: outputs in their final form, and sums."""
