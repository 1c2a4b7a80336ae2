"""ROS image messages, as they lie in a bag or on the wire. Nothing here needs ROS."""
