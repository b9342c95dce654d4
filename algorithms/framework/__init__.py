"""What every algorithm stands on: the base class, a run's state and destinations, and shared parameters."""
