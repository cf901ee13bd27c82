"""Forward models, their derivatives and their linear solves."""
