"""Two small networks: one finds an image's noise, and one restores the image given that noise."""
