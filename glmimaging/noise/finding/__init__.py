"""What the data shows of its noise, with no prior."""
