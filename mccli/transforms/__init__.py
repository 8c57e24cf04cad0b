"""Random changes to training clouds, which stand for other places and scanners."""
