"""The training set and the task of the locator."""
