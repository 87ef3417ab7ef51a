"""What a finished run gives the user."""
