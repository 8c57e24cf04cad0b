"""Generated streets and towns, and virtual scanners for them."""
