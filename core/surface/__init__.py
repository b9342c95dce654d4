"""What every method gives, and the one pipeline from that to its layers."""
