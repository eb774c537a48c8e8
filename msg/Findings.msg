# Why the status is what it is.

std_msgs/Header header  # stamp: as in the matching Stability
uint8 status            # as in Stability: that of the first finding that is not ignored, or STABLE
Finding[] findings      # worst first
string[] assumptions    # sentences on what the status takes for granted, for people
