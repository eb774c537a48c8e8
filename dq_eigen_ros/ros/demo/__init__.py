"""The simulated fleet of the demo."""
