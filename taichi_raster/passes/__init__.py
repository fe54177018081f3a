"""The device's buffers, and one pass run stage by stage. Start reading at `run.py`."""
