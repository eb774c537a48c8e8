"""Launch arguments and parameter files, with no ROS."""

from dataclasses import fields

import pytest
import yaml

from dq_eigen_ros.config import parse_setting, updated
from dq_eigen_ros.config.names import PARAMETERS, near_miss, suggestion
from dq_eigen_ros.formation import Settings
from dq_eigen_ros.ros.arguments import check_parameter_files
from dq_eigen_ros.ros.launch_plan import ARGUMENTS, plan_launch


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(sections, name="p.yaml"):
    """Text as it is, or else a mapping of keys to parameters."""
    if not isinstance(sections, str):
        nested = {key: {"ros__parameters": values} for key, values in sections.items()}
        sections = yaml.safe_dump(nested, sort_keys=False)
    with open(name, "w", encoding="utf-8") as file:
        file.write(sections)
    return name


def launched(sections=None, included=False, **arguments):
    if sections is not None:
        arguments["params_file"] = write(sections)
    return plan_launch(arguments, included)


def parameters(plan):
    return yaml.safe_load(plan.parameter_file())[plan.node]["ros__parameters"]


@pytest.mark.parametrize(
    ("key", "arguments"),
    [
        ("formation_monitor", {}),
        ("formation_monitor", {"namespace": "a"}),
        ("/formation_monitor", {"namespace": "/a/b/"}),
        ("formation_monitor", {"ros_namespace": "/a", "monitor_name": "left"}),
        ("left", {"namespace": "a", "monitor_name": "left"}),
        ("b/formation_monitor", {"ros_namespace": "/a", "namespace": "b"}),
        ("/a/formation_monitor", {"namespace": "a", "monitor_name": "left"}),
        ("/**/formation_monitor", {"monitor_name": "left"}),
        ("/*/formation_monitor", {"namespace": "a"}),
        ("/a/**", {"namespace": "a/b"}),
        ("/*", {}),
    ],
)
def test_a_section_is_applied(key, arguments):
    plan = launched({"/**": {"gain": 2, "rate": 5}, key: {"gain": 3}}, **arguments)
    assert (parameters(plan), plan.warnings) == ({"gain": 3, "rate": 5}, [])


@pytest.mark.parametrize(
    ("key", "arguments"),
    [
        ("/b/formation_monitor", {"namespace": "a"}),
        ("/a/formation_monitor", {}),
        ("/a/formation_monitor", {"namespace": "aa"}),
        ("/*/formation_monitor", {}),
        ("/*", {"namespace": "a"}),
        ("/a/**", {}),
        ("formation_moniter", {}),
        ("left", {}),
    ],
)
def test_a_section_is_refused_or_named_if_other_settings_apply(key, arguments):
    with pytest.raises(ValueError, match="do not reach the node"):
        launched({"/**": {"use_sim_time": True}, key: {"gain": 3}}, **arguments)
    plan = launched({"/**": {"gain": 2}, key: {"gain": 3}}, **arguments)
    assert parameters(plan) == {"gain": 2}
    assert [key in warning for warning in plan.warnings] == [True]


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ({}, {"gain": 1, "rate": 1}),
        ({"namespace": "a"}, {"gain": 2}),
        ({"namespace": "a", "monitor_name": "left"}, {"gain": 3}),
    ],
)
def test_each_monitor_of_a_file_keeps_to_its_own_section(arguments, expected):
    sections = {
        "/**/left": {"gain": 3},
        "/a/formation_monitor": {"gain": 2},
        "formation_monitor": {"gain": 1, "rate": 1},
    }
    assert parameters(launched(sections, **arguments)) == expected


def test_nested_and_repeated_keys():
    text = """
a:
  formation_monitor:
    ros__parameters: {gain: 7, agents: ["007"], qos_overrides: {/t: {subscription: {depth: 3}}}}
/a/formation_monitor:
  ros__parameters: {gain: 2.0, links: [], qos_overrides: {/u.subscription.depth: 4}}
"""
    assert parameters(launched(text, namespace="a")) == {
        "gain": 2.0,
        "agents": ["007"],
        "links": [],
        "qos_overrides./t.subscription.depth": 3,
        "qos_overrides./u.subscription.depth": 4,
    }


@pytest.mark.parametrize("text", ["", {"collision_monitor": {"timeout": 9, "polygons": ["a"]}}])
def test_a_parents_own_file_is_only_a_warning(text):
    plan = launched(text, included=True)
    assert parameters(plan) == {}
    assert plan.warnings == ["p.yaml: no ros__parameters for /formation_monitor or /**."]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("gain: 2", "p.yaml:1: a value must be under"),
        ("ros__parameters:\n  gain: 2", "p.yaml:2: a value must be under"),
        ("formation_monitor:\n  ros_parameters:\n    gain: 2", "p.yaml:3: a value must be under"),
        ("a: &a {b: *a}", "nested too deeply"),
        ("a: [", "p.yaml:1"),
    ],
)
def test_a_malformed_file(text, cause):
    with pytest.raises(ValueError, match=cause):
        launched(text)


def test_a_given_argument_wins_and_says_so():
    file = {"/**": {"gain": 7, "rate": 5, "timeout": 2}}
    shared = [("use_sim_time", True), ("rate", 3), ("speed", 1), "all.yaml"]
    plan = launched(file, True, gain="1.0", rate="", agents="a, b", global_params=shared)
    assert parameters(plan) == {"gain": 1.0, "rate": 5, "timeout": 2, "agents": ["a", "b"]}
    assert sorted(plan.origins) == [
        "agents = a,b, from the including launch file",
        "gain = 1.0, from the including launch file, in place of 7 from p.yaml, under /**",
        "params_file = p.yaml, from the including launch file",
        "rate = 5, from p.yaml, under /**",
        "timeout = 2, from p.yaml, under /**",
        "use_sim_time = True, from SetParameter",
        "whatever else all.yaml sets, from SetParametersFromFile",
    ]


def test_the_coefficients_of_a_response_reach_ros_with_one_type():
    plan = launched({"/**": {"response_denominator": [0.5, 1]}}, response_numerator="1,0")
    assert "[0.5, 1.0]" in plan.parameter_file() and "[1.0, 0.0]" in plan.parameter_file()
    with pytest.raises(ValueError, match="response_numerator: expected a number, got 's'"):
        launched(response_numerator="s,1")


def test_the_defaults_as_shown_give_the_default_settings():
    plan = launched(**{name: argument.default for name, argument in ARGUMENTS.items()})
    assert (plan.node, plan.console, plan.rviz) == ("/formation_monitor", False, False)
    shown = {s.name: parse_setting(s, ARGUMENTS[s.name].default) for s in fields(Settings)}
    assert updated(Settings(), shown) == Settings()


@pytest.mark.parametrize(
    ("pushed", "namespace", "expected", "warnings"),
    [
        ("", "", "/", 0),
        ("", "/", "/", 0),
        ("/a", "", "/a", 0),
        ("/a", "b", "/a/b", 0),
        ("/a", "/a", "/a", 0),
        ("/a", "/a/a", "/a/a", 0),
        ("/team_a", "a", "/team_a/a", 0),
        ("/a", "a", "/a", 1),
        ("/site/a/b", "a/b/", "/site/a/b", 1),
    ],
)
def test_namespaces(pushed, namespace, expected, warnings):
    plan = launched(ros_namespace=pushed, namespace=namespace)
    assert (plan.namespace, len(plan.warnings)) == (expected, warnings)


@pytest.mark.parametrize(
    "name",
    ["namespace", "monitor_name", "monitor_log_level", "monitor_rviz", "use_sim_time", "gain"],
)
def test_a_bad_argument_is_named(name):
    with pytest.raises(ValueError, match=f"^{name}: expected .* got 'a b'"):
        launched(**{name: "a b"})


def test_unknown_arguments():
    given = dict.fromkeys(["control_dealy", "rviz", "world", "launch-prefix", "log_level"], "1")
    assert launched(included=True, **given).warnings == [
        "Ignoring the unknown argument 'control_dealy'. Did you mean 'control_delay'?"
    ]
    assert [warning.split("'")[1::2] for warning in launched(**given).warnings] == [
        ["control_dealy", "control_delay"],
        ["rviz", "monitor_rviz"],
        ["world"],
        ["log_level", "monitor_log_level"],
    ]


def test_near_misses():
    meant = {"gian": "gain", "Control-Delay": "control_delay", "pose_topic": "pose_topics"}
    assert {name: near_miss(name, PARAMETERS) for name in meant} == meant
    others = ["map", "name", "autostart", "use_rviz", "use_namespace", "robot_name", "delay"]
    assert [name for name in others if near_miss(name, ARGUMENTS)] == []
    assert suggestion("delay", PARAMETERS) == " Did you mean 'control_delay'?"


def test_one_string_is_a_list_but_an_item_is_kept():
    assert updated(Settings(), {"agents": "a, b"}).agents == ("a", "b")
    assert updated(Settings(), {"agents": ""}).agents == ()
    assert updated(Settings(), {"agents": ["a,b"]}).agents == ("a,b",)


def test_the_files_of_a_nodes_command_line():
    def check(*files):
        argv = [w for i, f in enumerate(files) for w in ("--params-file", write(f, f"{i}.yaml"))]
        return check_parameter_files(argv, "/a/formation_monitor")

    ours, theirs = {"/a/formation_monitor": {"gain": 2}}, {"/b/formation_monitor": {"gain": 3}}
    assert check(ours | theirs, {"amcl": {"alpha1": 0.2}}) == []
    assert ["/b/formation_monitor" in warning for warning in check(ours, theirs)] == [True]
    clock = {"formation_monitor": {"use_sim_time": True}}
    for files in ([theirs], [clock], [{"formation_monitor": {"control_delay": 1}}, ours]):
        with pytest.raises(ValueError, match=r"0\.yaml: .* do not reach"):
            check(*files)
