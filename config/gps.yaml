# MAVROS and ArduPilot vehicles, by GPS: each one's local pose has its own origin, and only the
# fixes can be compared. See docs/connect.md.
/**:
  ros__parameters:
    pose_topics:
      - "/{agent}/mavros/global_position/global"
      - "/{agent}/global_position/global"
      - "/ap/{agent}/geopose/filtered"
      - "/ap/{agent}/navsat"  # the raw receiver, which is used only while the fused pose is missing
    sensing_radius: 20.0  # m; yours
    # Targets have to be by GPS too. MAVROS's setpoint_position/local and setpoint_raw/local are
    # from each vehicle's own origin, and go with its local_position/pose instead.
    # target_topics: ["/{agent}/mavros/setpoint_position/global"]
