"""The methods that the three-step method is compared with."""
