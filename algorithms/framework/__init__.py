"""What the algorithms share: the base class, a run's state, parameters and surface outputs."""
