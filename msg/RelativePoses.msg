# What one observer sees.

std_msgs/Header header      # frame_id: the observer's frame; stamp: when it measured, or 0
string[] targets            # the frames that it sees
geometry_msgs/Pose[] poses  # for each target, its pose in the observer's frame; positions in m
float64[] weights           # for each target, the link's weight, over 0; empty for all 1
