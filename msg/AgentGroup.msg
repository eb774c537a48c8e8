# Some agents: a connected group, or the two ends of a link.

string[] agents  # sorted names
