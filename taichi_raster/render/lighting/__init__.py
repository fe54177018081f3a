"""What the host does for a `Lighting`. Only a frame that has one imports it."""
