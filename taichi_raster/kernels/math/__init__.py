"""The arithmetic that every stage shares. Whatever decides a pixel is in integers."""
