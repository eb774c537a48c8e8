"""Files that hold one snapshot of relative poses."""
