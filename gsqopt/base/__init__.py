"""What every layer needs: errors, size caps, progress and the base of results."""
