"""From a scene to a frame. Start reading at `draw.py`."""
