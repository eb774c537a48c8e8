"""Time and names: from topics and messages to one instant. Knows no ROS and no files."""
