"""The user's controller, as two things apart: the modes of the graph, and the loop of one mode."""
