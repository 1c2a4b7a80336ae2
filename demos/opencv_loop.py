"""streamcc in your own OpenCV loop.

python demos/opencv_loop.py [CAMERA_OR_FILE [OUTPUT.avi]]
"""

import sys

import cv2

from streamcc import WhiteBalancer

source = sys.argv[1] if len(sys.argv) > 1 else "0"
capture = cv2.VideoCapture(int(source) if source.isdecimal() else source)
if not capture.isOpened():
    sys.exit(f"cannot open {source}")
rate = capture.get(cv2.CAP_PROP_FPS) or 30
balancer, writer, count = WhiteBalancer(), None, 0

while (frame := capture.read()[1]) is not None:
    balancer.process(frame, timestamp=count / rate, out=frame)
    count += 1
    if len(sys.argv) > 2:
        size = frame.shape[1::-1]
        writer = writer or cv2.VideoWriter(sys.argv[2], cv2.VideoWriter.fourcc(*"MJPG"), rate, size)
        writer.write(frame)
    else:
        cv2.imshow("streamcc (q quits)", frame)
        if cv2.waitKey(1) == ord("q"):
            break

if writer:
    writer.release()
print(f"{count} frames; the light was {balancer.state.kelvin:.0f} K")
