"""The files that Nikon's, Zeiss's and Leica's microscopes write."""
