"""One file for each way to take a step."""
