"""How each stage's work is shared out among a device's threads."""
