"""What to do about each finding. A test holds the table in docs/findings.md to these words."""

# By code. Names of settings, topics and services stand between backticks.
WHAT_TO_DO = {
    "no_measurements": "Read the hints beside it",
    "one_agent": "Check that the patterns match the others",
    "starting": "Wait for the next",
    "stopped": "Start it again",
    "clock_stopped": "Resume the simulator or the bag",
    "analysis_overdue": "Raise `timeout`, or lighten the machine's load",
    "internal_error": "Read the text; unless it names a limit, report it as a bug",
    "split": "Bring them back, or call `~/reset` if they have left for good",
    "leader_unlinked": "Check its name in `leaders`",
    "no_path_to_leader": "Add a link towards one",
    "independent_groups": "Add a link between the groups",
    "unstable_loop": (
        "Bring the gain into the range in the text, or shorten the delay or the period"
    ),
    "over_capacity": "Set `forget_after`, `only_agents` or more `max_agents`, and call `~/reset`",
    "lost_messages": "Send fewer, stamp them, or mend the QoS or the layout",
    "unusable_data": "Check their trackers",
    "unreadable_topic": "Follow the text, or narrow the pattern",
    "stamp_stopped": "Bring them back into its view",
    "stale_mount": "Restart its publisher",
    "zero_measurement": "Give it the camera's calibration",
    "late_report": "Raise `timeout`",
    "suspect_link": "Check their sensors and mounts",
    "unsure_spectrum": "Bring the weights closer together",
    "weak_connectivity": "Add a link to them",
    "coming_split": "Turn them back",
    "flexible": "Add links, or set `planar`",
    "out_of_position": "Wait for them, or check their targets",
    "misaligned": "Wait for them, or check their targets and their compasses",
    "missing_target": "Start what sends them, or correct `target_topics`",
    "unusable_target": "Follow the text",
    "all_leaders": "Shorten `leaders`",
    "undeclared_leader": "Check its sensor, or list it in `leaders`",
    "shared_origin": "Join the origins as the text says, or ignore it if the frame is shared",
    "duplicate_name": "Rename one, or put `{agent}` in the pattern",
    "pose_frozen": "Bring them back into its view",
    "falling_behind": "Send less over their link",
    "unused_stream": "Follow the text, or set `agents` and `only_agents`",
    "missing_namespace": "Give it one, or add the topic",
    "guessed_frame": "Set `base_frames` or `agents`",
    "unchecked_loop": "Raise `timeout` if the text says so, or send the slowest more often",
    "oscillation": "Lower the gain, or shorten the delay",
    "drifting_apart": "Check the signs and the frames of the commands",
    "tipped_over": "Stop them, and list them in `inactive_agents`",
    "pose_jumps": "Check their localisers or trackers",
    "too_close": "Move them apart",
    "looks_like_noise": "Set the noise model in the text",
    "unfilled_orientation": "Set `positions_only`",
    "suspect_agent": "Check its sensor and its mounts",
    "no_mount": "Publish its mount on `/tf_static`",
    "silent": "Check their power and network",
    "sees_nobody": "Bring them into range",
    "no_pose": "Start their localisation, or set `base_frames`",
    "seen_briefly": "Set `forget_after`, or `agents` and `only_agents`",
    "slow_topic": "Raise `timeout`",
    "unused_topic": "Follow the text, if it is needed",
    "unknown_frame": "Add it to `fixed_frames`",
    "dropped": "Follow the text",
    "no_link_rule": "Set `sensing_radius` or `links`",
    "separate_frames": "Join the frames on `tf_topics`, unless the advice names another cause",
    "out_of_range": "Check the radius and the units",
    "topic_advice": "Set the one in the text",
}

# Where that speaks to someone who stands beside a running fleet, this is for a recording.
_AFTERWARDS = {
    "no_measurements": "Check that the topics were recorded, and come within `timeout`",
    "starting": "Nothing, unless it comes often",
    "split": (
        "Check that `sensing_radius` is the range of your controller's links. If it is, see in the "
        "picture how they left. List a robot that left on purpose in `inactive_agents`"
    ),
    "over_capacity": "Set `forget_after`, `only_agents` or more `max_agents`",
    "stamp_stopped": "Check the tracker's coverage of that place",
    "pose_frozen": "Check the tracker's coverage of that place",
    "stale_mount": "Check why its publisher stopped",
    "coming_split": "See in the picture which links were stretched, and why",
    "out_of_position": "Check their targets. If they were on their way, raise `max_shape_error`",
    "misaligned": "Check their targets and their compasses",
    "missing_target": "Record the targets too, or correct `target_topics`",
    "tipped_over": "To judge the rest of the fleet, list them in `inactive_agents`",
    "too_close": "See in the picture how they met",
    "silent": "Check that their topics were recorded and match a pattern, and then their network",
    "sees_nobody": "Check the range and the view of their sensors",
    "no_pose": "Record their localisation too, or set `base_frames`",
}


def what_to_do_about_a_bag(code: str) -> str:
    return _AFTERWARDS.get(code, WHAT_TO_DO[code])
