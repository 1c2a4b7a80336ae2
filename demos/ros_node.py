"""A ROS 1 node that republishes `image_raw` as `image_balanced`.

python demos/ros_node.py image_raw:=/camera/image_raw
"""

import numpy as np
import rospy
from sensor_msgs.msg import Image

from streamcc import WhiteBalancer

ENCODINGS = [
    f"{order}{alpha}{bits}" for order in ("rgb", "bgr") for alpha in ("", "a") for bits in (8, 16)
]
balancers = {order: WhiteBalancer(order=order) for order in ("rgb", "bgr")}


def on_image(message: Image) -> None:
    if message.encoding not in ENCODINGS:
        rospy.logwarn_throttle(5, f"cannot balance {message.encoding}; convert it to bgr8")
        return
    size, channels = 2 if message.encoding.endswith("16") else 1, 3 + ("a" in message.encoding)
    stored = np.dtype(f"{'>' if message.is_bigendian else '<'}u{size}")
    shape, strides = (
        (message.height, message.width, channels),
        (message.step, channels * size, size),
    )
    frame = np.ndarray(shape, stored, message.data, strides=strides).astype(f"u{size}", copy=False)
    seconds = message.header.stamp.to_sec() or None
    corrected = balancers[message.encoding[:3]].process(frame, seconds)
    message.data, message.step = (
        corrected.astype(stored, copy=False).tobytes(),
        corrected.strides[0],
    )
    publisher.publish(message)


rospy.init_node("streamcc")
publisher = rospy.Publisher("image_balanced", Image, queue_size=1)
# With a buffer smaller than a frame, rospy would queue old frames in the socket.
rospy.Subscriber("image_raw", Image, on_image, queue_size=1, buff_size=1 << 26)
rospy.spin()
