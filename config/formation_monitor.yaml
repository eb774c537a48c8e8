# Every parameter of formation_monitor, at its default. Copy this file and pass it as
#   ros2 launch dq_eigen_ros formation_monitor.launch.py params_file:=my_fleet.yaml
# or as `dq-eigen bag PATH --params-file my_fleet.yaml`. Write an empty list as [""].
/**:
  ros__parameters:
    # Your controller. docs/control-laws.md goes from your law to these settings.
    gain: 1.0                    # 1/s
    integral_gain: 0.0           # on the integral of the position errors
    velocity_gain: 0.0           # on the relative velocities
    slot_gain: 0.0               # pulls each robot to its own slot
    rotation_gain: 0.0           # 1/s, of a consensus on the attitudes; 0 for none
    control_delay: 0.0           # s
    control_period: 0.0          # s; 0 for continuous control
    fractional_delay: false      # true does not round the delay up to whole periods
    directed: false              # true: an observer listens to its target, and not back
    leaders: [""]                # agents that listen to nobody
    normalize: false             # true: each divides by the sum of its weights
    control_order: 1             # 1: the command is a velocity; 2: an acceleration
    response_time: 0.0           # s; order 1: the lag of the robot's velocity loop
    damping: 0.0                 # 1/s; order 2
    response_numerator: [1.0]    # or any response from a command to the velocity, in place of
    response_denominator: [1.0]  # the three above; highest power of s first, each with a point
    control_law: consensus       # or distance, squared_distance, or unknown to judge no margin
    weight_sigma: 0.0            # m; if over 0, weights fall as exp(-d^2 / (2 sigma^2))
    planar: false                # for the distance laws: the robots move in a plane

    # Robots that measure each other's poses, positions or ranges. See docs/measurements.md.
    relative_pose_topics: ["/relative_poses", "/*/relative_poses"]    # or "/{agent}/sees/{target}"
    positions_only: false        # true ignores the measured orientations
    message_fields: [""]         # such as ["radio_msgs/Frame each=nodes target=robot{id} range=dis"]

    # Robots with a pose in a common frame: PoseStamped, PoseWithCovarianceStamped or Odometry.
    pose_topics: [""]            # such as ["/vrpn_client_node/{agent}/pose"]
    sensing_radius: 0.0          # m; links every pair that is within it
    links: [""]                  # such as ["robot1:robot2", "robot2:robot3"]

    # Where each robot should be now, in any type that pose_topics takes. See docs/targets.md.
    target_topics: [""]          # such as ["/{agent}/target"]

    # The frame tree: sensor mounts, joined origins and landmarks.
    tf_topics: ["/tf_static", "/*/tf_static"]    # add "/tf" to follow a mount that moves
    fixed_frames: [earth, map, odom, world, mocap, optitrack, qualisys, vicon]
    base_frames: [base_link, base_footprint]     # add yours, such as body or chassis

    # Who belongs. A robot that is not listed here is missed only once it has been heard.
    agents: [""]
    inactive_agents: [""]        # out of the formation for now, whatever else names them
    only_agents: false           # true drops every other name
    forget_after: 0.0            # s of silence; 0 for never
    max_agents: 1000

    # When to say DEGRADED.
    min_connectivity: 0.01
    min_time_to_disconnect: 0.0  # s; needs sensing_radius
    max_translation_error: 0.2   # m
    max_rotation_error: 0.1      # rad
    target_formation: ""         # path of a file like demo_formation.yaml
    max_shape_error: 0.5         # m
    max_oscillation: 0.1         # m; an amplitude, which is half of the swing
    max_attitude_error: 0.0      # rad from the target's attitude; 0 for off
    max_heading_oscillation: 0.2 # rad; an amplitude
    min_separation: 0.0          # m between any two agents, linked or not
    ignore: [""]                 # codes of findings that you accept, such as [flexible]

    # What noise can explain is no fault. `dq-eigen bag` estimates these from a healthy recording.
    translation_noise: 0.0       # m, one standard deviation on each axis
    rotation_noise: 0.0          # rad
    noise_range: 0.0             # m; if over 0, the two hold at this range and grow with it
    clock_tolerance: 0.01        # s between the robots' clocks

    rate: 10.0                   # Hz
    timeout: 1.0                 # s from a measurement's arrival to its expiry
    max_distance: 10000.0        # m; a longer relative pose is dropped
    solver_start: auto           # identity: the paper's rotations, which are slower
    marker_frame: formation
