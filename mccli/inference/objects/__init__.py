"""Single objects: their kind, and their parts."""
