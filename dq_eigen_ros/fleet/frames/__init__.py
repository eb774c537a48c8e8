"""From frames to agents: the tree, and the chain of transforms behind each link and pose."""
