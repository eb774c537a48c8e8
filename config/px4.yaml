# PX4 1.14 or later, through uXRCE-DDS. Each vehicle has its own origin, so publish
# map -> px4_1/odom and so on, on /tf_static. See docs/connect.md.
/**:
  ros__parameters:
    pose_topics: ["/{agent}/fmu/out/vehicle_odometry"]
    sensing_radius: 20.0  # m; yours
    # target_topics: ["/{agent}/fmu/in/trajectory_setpoint"]  # if those hold positions
