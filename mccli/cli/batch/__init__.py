"""Runs one operation over many files: plans the outputs, does the work, reports in order."""
