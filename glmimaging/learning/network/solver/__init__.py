"""Training the network that solves linear problems."""
