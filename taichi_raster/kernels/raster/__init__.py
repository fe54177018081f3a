"""The fine raster: its rules, written once, and the schedules that run them."""
