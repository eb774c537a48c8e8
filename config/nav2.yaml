# Nav2 robots, each in its own namespace and localised in one map. See docs/connect.md.
/**:
  ros__parameters:
    pose_topics: ["/{agent}/tf"]
    sensing_radius: 5.0  # m; yours
    # target_topics: ["/{agent}/target"]  # where each should be now; goal_pose is only the end
