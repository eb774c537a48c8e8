"""The release. pyproject.toml reads it here, and a test holds package.xml to it."""

VERSION = "0.1.0"
