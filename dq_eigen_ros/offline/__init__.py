"""Files, bags, plots and the command line. Needs no ROS."""
