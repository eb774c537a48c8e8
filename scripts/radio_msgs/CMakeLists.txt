cmake_minimum_required(VERSION 3.16)
project(radio_msgs)
include(../messages.cmake)
