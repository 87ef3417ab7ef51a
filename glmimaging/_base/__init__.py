"""What every layer needs: arrays, argument checks, safe writes and warnings."""
