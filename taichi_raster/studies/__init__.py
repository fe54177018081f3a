"""Questions that take several renders to answer."""
