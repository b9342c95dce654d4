"""Two surveys of the same ground, brought together: resampling, the shift, the bias, and the stable ground."""
