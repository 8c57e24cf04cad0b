"""The experiments on the paper's claim: their plan, their running, and their report."""
