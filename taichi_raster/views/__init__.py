"""From frames to pictures: palettes, legends and panels. Nothing here imports the renderer."""
