"""The live viewer: a page that sends what it wants to see, and a thread that draws it."""
