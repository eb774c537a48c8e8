# A measured pair of agents, and how far it is from what the other measurements imply.

string[] agents            # the two names, sorted
float64 translation_error  # m
float64 rotation_error     # rad
bool verifiable            # false if the link lies on no loop; its errors are then unknown, and 0
bool suspect               # true if it is over an error limit, or cannot be told from one that is
