cmake_minimum_required(VERSION 3.16)
project(mocap4r2_msgs)
include(../messages.cmake)
