"""Serves pip, with the metadata of pyproject.toml. colcon builds through CMakeLists.txt."""

from setuptools import setup

setup(license="Apache-2.0")
