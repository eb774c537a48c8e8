# Follows project() in builds on the wheels. rclpy has no use for the C++ type supports, which are
# slow to compile. A package that is found here does not register its generators again.
find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
list(FILTER AMENT_EXTENSIONS_rosidl_generate_idl_interfaces EXCLUDE REGEX
  "^rosidl_(generator|typesupport|typesupport_fastrtps|typesupport_introspection)_cpp:")
