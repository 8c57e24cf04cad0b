"""The training set, augmentation and loss for scenes of every kind."""
