"""The stages before the fine raster: vertices, set-up, clipping and binning."""
