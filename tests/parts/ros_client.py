"""Sends a picture to the node until it answers, and saves the answer."""

import sys

import numpy as np
import rospy
from sensor_msgs.msg import Image

picture, answers = np.load(sys.argv[1]), []
height, width, _ = picture.shape
padded = np.pad(picture.reshape(height, -1), ((0, 0), (0, 5)))
rospy.init_node("client")
rospy.Subscriber("image_balanced", Image, answers.append)
publisher = rospy.Publisher("image_raw", Image, queue_size=1)
while not answers:
    publisher.publish(
        height=height, width=width, encoding="rgb8", step=padded.shape[1], data=padded.tobytes()
    )
    rospy.sleep(0.2)
np.save(sys.argv[1], np.frombuffer(answers[0].data, np.uint8).reshape(picture.shape))
