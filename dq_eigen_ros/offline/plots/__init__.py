"""Pictures of a formation and of a run. Needs matplotlib."""
