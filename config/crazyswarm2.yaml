# Crazyswarm2. For its simulator, which sends only tf, use pose_topics: [/tf]. See docs/connect.md.
/**:
  ros__parameters:
    pose_topics: ["/{agent}/pose"]
    sensing_radius: 2.0  # m; yours
    # target_topics: ["/{agent}/cmd_full_state", "/{agent}/cmd_position"]
