"""Generated buildings, with the labels of `rooms`, and scans of them. Lengths are in metres."""
