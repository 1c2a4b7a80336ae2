"""Corrects image topics: in a running ROS 2 system, or in a bag."""
