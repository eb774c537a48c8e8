# mocap4r2, motion_capture_tracking and vrpn_mocap. See docs/connect.md.
/**:
  ros__parameters:
    pose_topics: [/rigid_bodies, /poses, "/vrpn_mocap/{agent}/pose"]
    sensing_radius: 3.0  # m; yours
    # target_topics: ["/{agent}/target"]  # where your planner sends each robot
