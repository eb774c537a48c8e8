# MAVROS and ArduPilot vehicles, by GPS: each one's local pose has its own origin, and only the
# fixes can be compared. See docs/connect.md.
/**:
  ros__parameters:
    pose_topics: ["/{agent}/mavros/global_position/global", "/{agent}/global_position/global", "/ap/{agent}/navsat"]
    sensing_radius: 20.0  # m; yours
