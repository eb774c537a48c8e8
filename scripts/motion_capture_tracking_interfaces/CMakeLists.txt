cmake_minimum_required(VERSION 3.16)
project(motion_capture_tracking_interfaces)
include(../messages.cmake)
