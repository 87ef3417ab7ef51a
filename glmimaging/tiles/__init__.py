"""A result that lies on disk in overlapping tiles, and is read in parts."""
