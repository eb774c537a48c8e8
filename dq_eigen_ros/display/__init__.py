"""What the node and the command line both need to show a report. No verdict depends on it."""
