"""The nodes. Nothing else in the package imports rclpy."""
