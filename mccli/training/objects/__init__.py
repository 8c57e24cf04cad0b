"""The training sets and losses for single objects."""
