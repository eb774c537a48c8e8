cmake_minimum_required(VERSION 3.16)
project(dq_eigen_ros)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(std_msgs REQUIRED)

rosidl_generate_interfaces(${PROJECT_NAME}
  msg/AgentGroup.msg
  msg/Attitude.msg
  msg/Eigenvalues.msg
  msg/Finding.msg
  msg/Findings.msg
  msg/Link.msg
  msg/Modes.msg
  msg/Motion.msg
  msg/Outlook.msg
  msg/RelativePoses.msg
  msg/ShapeError.msg
  msg/Stability.msg
  msg/Summary.msg
  DEPENDENCIES geometry_msgs std_msgs
)

# The message generator already installs a Python package of this name, with its own __init__.py,
# and ament_python_install_package cannot be called twice. So the sources go in beside it.
ament_get_python_install_dir(python_dir)
install(FILES dq_eigen_ros/algebra.py dq_eigen_ros/deferred.py dq_eigen_ros/lazy.py
  dq_eigen_ros/version.py
  DESTINATION ${python_dir}/${PROJECT_NAME})
install(DIRECTORY
  dq_eigen_ros/config dq_eigen_ros/display dq_eigen_ros/fleet dq_eigen_ros/formation
  dq_eigen_ros/offline dq_eigen_ros/ros dq_eigen_ros/solver
  DESTINATION ${python_dir}/${PROJECT_NAME}
  PATTERN "__pycache__" EXCLUDE
  PATTERN "*.pyc" EXCLUDE)

install(PROGRAMS
  executables/dq-eigen
  executables/formation_console
  executables/formation_monitor
  executables/formation_simulator
  DESTINATION lib/${PROJECT_NAME})
install(DIRECTORY config launch
  DESTINATION share/${PROJECT_NAME}
  PATTERN "__pycache__" EXCLUDE
  PATTERN "*.pyc" EXCLUDE)

if(BUILD_TESTING)
  find_package(ament_cmake_pytest REQUIRED)
  ament_add_pytest_test(pytest test TIMEOUT 1800)
endif()

ament_export_dependencies(rosidl_default_runtime)
ament_package()
