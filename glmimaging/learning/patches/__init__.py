"""Learning a prior of mixtures on patches."""
